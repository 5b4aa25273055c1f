/* A codec with one stripe of guarded pieces, and the checks that the codec's tests share. */
#ifndef TESTS_CODEC_STRIPE_H
#define TESTS_CODEC_STRIPE_H

#include "efcodec.h"
#include "random.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof(*(array)))

struct shape {
    enum efc_code code;
    unsigned k;
    unsigned m;
    unsigned piece_bytes;
    bool misaligned; /* each piece starts at a random offset within a cache line */
};

struct stripe {
    struct shape shape;
    unsigned count;
    uint64_t seed;
    struct efc_codec *codec;
    void *work;
    uint8_t **pieces;
    uint8_t *states;
    /* The pieces lie in `memory`, with random bytes between them. `expected` mirrors all of it. */
    uint8_t *memory;
    uint8_t *expected;
    size_t memory_bytes;
};

/* The seed in EFC_TEST_SEED, or a fixed one. */
uint64_t test_seed(void);

/* Makes a stripe of random data, and encodes it. The same seed gives the same bytes. */
void stripe_open(struct stripe *stripe, struct shape shape, const char *kernel, uint64_t seed);
void stripe_close(struct stripe *stripe);

/* Fails the test, and names the stripe, unless the condition holds. */
void stripe_require(const struct stripe *stripe, bool condition, const char *what);

/* Encodes the data as it now is, checks that only parity was written, and expects that from now on.
 */
void stripe_encode(struct stripe *stripe);

/* Checks that no byte of the pieces, or around them, differs from what is expected. */
void stripe_check(const struct stripe *stripe, const char *what);

/* Marks `count` random pieces among the first `among` as lost. About `absent_percent` are not
 * wanted. */
void stripe_lose(struct stripe *stripe, unsigned count, unsigned among, unsigned absent_percent);

/* Destroys the pieces that `states` marks as lost, and checks that the wanted ones come back. */
void stripe_recover(struct stripe *stripe);

#endif
