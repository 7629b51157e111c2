from lcgpc.cli import main

main()
