// Comes before every source on Windows. Its C library has no aligned_alloc, and its own aligned
// blocks need their own free, so all blocks are of that kind.

#include <malloc.h>
#include <stdlib.h>

#define aligned_alloc(alignment, size) _aligned_malloc(size, alignment)
#define malloc(size) _aligned_malloc(size, 16)
#define free(block) _aligned_free(block)
