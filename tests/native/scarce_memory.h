/* Makes the library's allocations fail on demand. */
#ifndef PYOPSO_TESTS_SCARCE_MEMORY_H
#define PYOPSO_TESTS_SCARCE_MEMORY_H

#ifdef __cplusplus
extern "C" {
#endif

/* Grants so many allocations, and refuses the next one or, if `lasting`, all further ones. */
void ration_memory(long granted, int lasting);
/* Grants all allocations again, and returns how many were refused. */
long free_memory(void);

#ifdef __cplusplus
}
#endif

#endif
