/*
 * A direct-mapped cache of decode matrices. A thread that finds a slot busy for writing treats it
 * as a miss: solving again costs less than sleeping.
 */
#include "matrix_cache.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_SLOTS = 256, MAX_CACHE_BYTES = 256 * 1024 };

struct efc_cache {
    size_t pattern_bytes;
    size_t slot_bytes;
    unsigned slot_count;
    pthread_rwlock_t locks[MAX_SLOTS]; /* one for each slot; never nested */
    uint8_t slots[];                   /* each is a pattern, then its matrix */
};

struct efc_cache *efc_cache_create(size_t pattern_bytes, size_t max_matrix_bytes)
{
    size_t slot_bytes = pattern_bytes + max_matrix_bytes;
    size_t count =
        slot_bytes * MAX_SLOTS > MAX_CACHE_BYTES ? MAX_CACHE_BYTES / slot_bytes : MAX_SLOTS;
    struct efc_cache *cache = calloc(1, sizeof(*cache) + count * slot_bytes);
    if (!cache)
        return NULL;
    cache->pattern_bytes = pattern_bytes;
    cache->slot_bytes = slot_bytes;
    for (; cache->slot_count < count; cache->slot_count++) {
        if (pthread_rwlock_init(&cache->locks[cache->slot_count], NULL) != 0) {
            efc_cache_destroy(cache);
            return NULL;
        }
    }
    return cache;
}

void efc_cache_destroy(struct efc_cache *cache)
{
    for (unsigned i = 0; cache && i < cache->slot_count; i++)
        pthread_rwlock_destroy(&cache->locks[i]);
    free(cache);
}

static unsigned cache_index(const struct efc_cache *cache, const uint8_t *pattern)
{
    uint32_t hash = 0;
    for (size_t i = 0; i < cache->pattern_bytes; i++)
        hash = hash * 3 + pattern[i];
    hash *= 0x9E3779B1U;
    return (uint64_t)hash * cache->slot_count >> 32;
}

bool efc_cache_get(struct efc_cache *cache, const uint8_t *pattern, uint8_t *matrix,
                   size_t matrix_bytes)
{
    unsigned index = cache_index(cache, pattern);
    if (pthread_rwlock_tryrdlock(&cache->locks[index]) != 0)
        return false;
    const uint8_t *slot = cache->slots + index * cache->slot_bytes;
    bool hit = memcmp(slot, pattern, cache->pattern_bytes) == 0;
    if (hit)
        memcpy(matrix, slot + cache->pattern_bytes, matrix_bytes);
    pthread_rwlock_unlock(&cache->locks[index]);
    return hit;
}

void efc_cache_put(struct efc_cache *cache, const uint8_t *pattern, const uint8_t *matrix,
                   size_t matrix_bytes)
{
    unsigned index = cache_index(cache, pattern);
    if (pthread_rwlock_trywrlock(&cache->locks[index]) != 0)
        return;
    uint8_t *slot = cache->slots + index * cache->slot_bytes;
    memcpy(slot, pattern, cache->pattern_bytes);
    memcpy(slot + cache->pattern_bytes, matrix, matrix_bytes);
    pthread_rwlock_unlock(&cache->locks[index]);
}
