/* Sets up stripes for the tests, loses pieces of them, and checks every byte afterwards. */
#include "stripe.h"

#include <inttypes.h>
#include <stdlib.h>

enum { LINE_BYTES = 64, WORK_GUARD_BYTES = 256, WORK_FILL = 0xA5 };

uint64_t test_seed(void)
{
    const char *text = getenv("EFC_TEST_SEED");
    return text ? strtoull(text, NULL, 0) : 1;
}

static void *allocate(size_t bytes)
{
    void *memory = aligned_alloc(LINE_BYTES, (bytes + LINE_BYTES - 1) / LINE_BYTES * LINE_BYTES);
    if (!memory)
        abort();
    return memory;
}

void stripe_require(const struct stripe *stripe, bool condition, const char *what)
{
    const struct shape *shape = &stripe->shape;
    if (!condition)
        fail_msg("%s: code %d, %u+%u, %u bytes, kernel %s, EFC_TEST_SEED=%" PRIu64, what,
                 shape->code, shape->k, shape->m, shape->piece_bytes, efc_kernel(stripe->codec),
                 test_seed());
}

void stripe_open(struct stripe *stripe, struct shape shape, const char *kernel, uint64_t seed)
{
    *stripe = (struct stripe){.shape = shape, .count = shape.k + shape.m, .seed = seed};
    assert_int_equal(efc_create(&stripe->codec, shape.code, shape.k, shape.m, kernel), 0);
    size_t work_bytes = efc_work_bytes(stripe->codec) + WORK_GUARD_BYTES;
    stripe->work = memset(allocate(work_bytes), WORK_FILL, work_bytes);

    size_t stride = ((size_t)shape.piece_bytes / LINE_BYTES + 3) * LINE_BYTES;
    stripe->memory_bytes = LINE_BYTES + stripe->count * stride;
    stripe->memory = allocate(stripe->memory_bytes);
    stripe->expected = allocate(stripe->memory_bytes);
    stripe->pieces = allocate(stripe->count * sizeof(*stripe->pieces));
    stripe->states = memset(allocate(stripe->count), EFC_PRESENT, stripe->count);
    random_fill(&stripe->seed, stripe->memory, stripe->memory_bytes);
    for (unsigned i = 0; i < stripe->count; i++) {
        size_t skew = shape.misaligned ? random_below(&stripe->seed, LINE_BYTES) : 0;
        stripe->pieces[i] = stripe->memory + LINE_BYTES + i * stride + skew;
    }
    stripe_encode(stripe);
}

void stripe_close(struct stripe *stripe)
{
    const uint8_t *guard = (uint8_t *)stripe->work + efc_work_bytes(stripe->codec);
    for (size_t i = 0; i < WORK_GUARD_BYTES; i++)
        stripe_require(stripe, guard[i] == WORK_FILL, "wrote past the scratch memory");
    free(stripe->states);
    free(stripe->pieces);
    free(stripe->expected);
    free(stripe->memory);
    free(stripe->work);
    efc_destroy(stripe->codec);
}

void stripe_check(const struct stripe *stripe, const char *what)
{
    stripe_require(stripe, memcmp(stripe->memory, stripe->expected, stripe->memory_bytes) == 0,
                   what);
}

static uint8_t *stripe_expected_piece(const struct stripe *stripe, unsigned piece)
{
    return stripe->expected + (stripe->pieces[piece] - stripe->memory);
}

void stripe_encode(struct stripe *stripe)
{
    size_t bytes = stripe->shape.piece_bytes;
    memcpy(stripe->expected, stripe->memory, stripe->memory_bytes);
    assert_int_equal(efc_encode(stripe->codec, stripe->pieces, bytes, stripe->work), 0);
    for (unsigned i = stripe->shape.k; i < stripe->count; i++)
        memcpy(stripe_expected_piece(stripe, i), stripe->pieces[i], bytes);
    stripe_check(stripe, "encoding wrote outside the parity");
}

void stripe_lose(struct stripe *stripe, unsigned count, unsigned among, unsigned absent_percent)
{
    memset(stripe->states, EFC_PRESENT, stripe->count);
    for (unsigned i = 0; i < among; i++) {
        if (random_below(&stripe->seed, among - i) >= count)
            continue;
        count--;
        stripe->states[i] =
            random_below(&stripe->seed, 100) < absent_percent ? EFC_ABSENT : EFC_WANTED;
    }
}

void stripe_recover(struct stripe *stripe)
{
    size_t bytes = stripe->shape.piece_bytes;
    uint8_t **pieces = allocate(stripe->count * sizeof(*pieces));
    for (unsigned i = 0; i < stripe->count; i++) {
        pieces[i] = stripe->states[i] == EFC_ABSENT ? NULL : stripe->pieces[i];
        if (stripe->states[i] == EFC_WANTED)
            random_fill(&stripe->seed, pieces[i], bytes);
    }
    int error = efc_reconstruct(stripe->codec, pieces, stripe->states, bytes, stripe->work);
    free(pieces);
    stripe_require(stripe, error == 0, "reconstruction failed");
    stripe_check(stripe, "reconstruction gave wrong bytes");
}
