"""One file for each format. `registry` tells them apart by their first bytes."""
