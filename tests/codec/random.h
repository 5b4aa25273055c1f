/* A small seeded generator (SplitMix64), so that a seed replays a run on any machine. */
#ifndef TESTS_CODEC_RANDOM_H
#define TESTS_CODEC_RANDOM_H

#include <stdint.h>
#include <string.h>

static inline uint64_t random_next(uint64_t *seed)
{
    uint64_t x = *seed += 0x9E3779B97F4A7C15U;
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9U;
    x = (x ^ x >> 27) * 0x94D049BB133111EBU;
    return x ^ x >> 31;
}

static inline unsigned random_below(uint64_t *seed, unsigned limit)
{
    return (random_next(seed) >> 32) * limit >> 32;
}

static inline void random_fill(uint64_t *seed, uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < count; i += sizeof(uint64_t)) {
        uint64_t word = random_next(seed);
        memcpy(bytes + i, &word, count - i < sizeof(word) ? count - i : sizeof(word));
    }
}

#endif
