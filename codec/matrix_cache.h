/* Remembers decode matrices by loss pattern, in memory that is allocated once. Thread-safe. */
#ifndef EFC_MATRIX_CACHE_H
#define EFC_MATRIX_CACHE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct efc_cache;

/* Returns NULL if there is no memory. A pattern is never all zeros. */
struct efc_cache *efc_cache_create(size_t pattern_bytes, size_t max_matrix_bytes);
void efc_cache_destroy(struct efc_cache *cache);

/* Copies the pattern's matrix out if it is there. Neither call ever waits for another thread. */
bool efc_cache_get(struct efc_cache *cache, const uint8_t *pattern, uint8_t *matrix,
                   size_t matrix_bytes);
void efc_cache_put(struct efc_cache *cache, const uint8_t *pattern, const uint8_t *matrix,
                   size_t matrix_bytes);

#endif
