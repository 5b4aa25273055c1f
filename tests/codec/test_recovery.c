/* Any k pieces give back the rest, in every code and on every kernel; k - 1 give an error. */
#include "stripe.h"

#include <errno.h>

static void check_one_too_few(struct stripe *stripe)
{
    stripe_lose(stripe, stripe->shape.m + 1, stripe->count, 30);
    int error = efc_reconstruct(stripe->codec, stripe->pieces, stripe->states,
                                stripe->shape.piece_bytes, stripe->work);
    stripe_require(stripe, error == -ENODATA, "too few pieces were accepted");
    stripe_check(stripe, "a refused call wrote to the pieces");
}

static void check_losses(struct shape shape, const char *kernel, uint64_t seed)
{
    struct stripe stripe;
    stripe_open(&stripe, shape, kernel, seed);
    stripe_lose(&stripe, shape.m, stripe.count, 0);
    stripe_recover(&stripe);
    stripe_lose(&stripe, shape.m < shape.k ? shape.m : shape.k, shape.k, 0);
    stripe_recover(&stripe);
    stripe_lose(&stripe, 1 + random_below(&seed, shape.m), stripe.count, 50);
    stripe_recover(&stripe);
    /* Parity alone, with every other piece of it wanted. */
    for (unsigned i = 0; i < stripe.count; i++)
        stripe.states[i] = i < shape.k ? EFC_PRESENT : i % 2 ? EFC_WANTED : EFC_ABSENT;
    stripe_recover(&stripe);
    check_one_too_few(&stripe);
    stripe_close(&stripe);
}

/* Each pattern is decoded twice: once by solving, and once from the cache. */
static unsigned recover_every_pattern(struct shape shape, const char *kernel)
{
    struct stripe stripe;
    stripe_open(&stripe, shape, kernel, test_seed());
    unsigned patterns = 0;
    for (unsigned mask = 0; mask < 1U << stripe.count; mask++) {
        if ((unsigned)__builtin_popcount(mask) != shape.m)
            continue;
        for (unsigned i = 0; i < stripe.count; i++)
            stripe.states[i] = mask >> i & 1 ? EFC_WANTED : EFC_PRESENT;
        stripe_recover(&stripe);
        stripe_recover(&stripe);
        patterns++;
    }
    stripe_close(&stripe);
    return patterns;
}

static void every_way_to_lose_m(void **state)
{
    (void)state;
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        assert_int_equal(recover_every_pattern((struct shape){EFC_CAUCHY, 8, 4, 333, true}, kernel),
                         495);
        assert_int_equal(recover_every_pattern((struct shape){EFC_FFT, 8, 4, 320, true}, kernel),
                         495);
        assert_int_equal(recover_every_pattern((struct shape){EFC_FFT, 7, 5, 64, true}, kernel),
                         792);
        assert_int_equal(recover_every_pattern((struct shape){EFC_RAID6, 10, 2, 333, true}, kernel),
                         66);
    }
}

/* The cache has only a few places for the largest matrices, so these patterns evict each other. */
static void patterns_return_after_others(void **state)
{
    (void)state;
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        struct stripe stripe;
        stripe_open(&stripe, (struct shape){EFC_CAUCHY, 128, 128, 64, true}, kernel, test_seed());
        for (unsigned round = 0; round < 40; round++) {
            unsigned pattern = round / 2 % 10;
            stripe.seed = test_seed() + pattern;
            stripe_lose(&stripe, pattern == 0 ? 128 : pattern, stripe.count, 0);
            stripe_recover(&stripe);
        }
        stripe_close(&stripe);
    }
}

static void edge_shapes(void **state)
{
    (void)state;
    /* Code, k, m, and the bits of the field. */
    static const unsigned edges[][4] = {
        {EFC_CAUCHY, 1, 1, 8},     {EFC_CAUCHY, 1, 255, 8}, {EFC_CAUCHY, 255, 1, 8},
        {EFC_CAUCHY, 128, 128, 8}, {EFC_RAID6, 1, 2, 8},    {EFC_RAID6, 2, 2, 8},
        {EFC_RAID6, 254, 2, 8},    {EFC_FFT, 1, 1, 8},      {EFC_FFT, 2, 2, 8},
        {EFC_FFT, 3, 3, 8},        {EFC_FFT, 255, 1, 8},    {EFC_FFT, 256, 1, 16},
        {EFC_FFT, 254, 2, 8},      {EFC_FFT, 255, 2, 16},   {EFC_FFT, 192, 33, 8},
        {EFC_FFT, 193, 33, 16},    {EFC_FFT, 128, 128, 8},  {EFC_FFT, 129, 128, 16},
        {EFC_FFT, 129, 129, 16},   {EFC_FFT, 65535, 1, 16},
    };
    const char *kernel;
    for (size_t i = 0; i < COUNT(edges); i++) {
        struct shape shape = {edges[i][0], edges[i][1], edges[i][2], 64, true};
        struct efc_codec *codec;
        assert_int_equal(efc_create(&codec, shape.code, shape.k, shape.m, NULL), 0);
        assert_int_equal(efc_field_bits(codec), edges[i][3]);
        efc_destroy(codec);
        for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++)
            check_losses(shape, kernel, test_seed());
    }
}

/* From 1 to the limit, with small numbers as likely as large ones. */
static unsigned random_count(uint64_t *seed, unsigned limit)
{
    return 1 + random_below(seed, 1 + ((limit - 1) >> random_below(seed, 7)));
}

static struct shape random_shape(uint64_t *seed, enum efc_code code)
{
    struct shape shape = {.code = code, .misaligned = random_below(seed, 2)};
    shape.k = random_count(seed, code == EFC_FFT ? 1500 : 254);
    shape.m = code == EFC_RAID6 ? 2 : random_count(seed, code == EFC_FFT ? shape.k : 256 - shape.k);
    shape.piece_bytes = code == EFC_FFT ? 64 * random_count(seed, 1 + 2000 / (shape.k + 20))
                                        : random_count(seed, 1500);
    return shape;
}

static void random_shapes(void **state)
{
    (void)state;
    uint64_t seed = test_seed();
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        for (unsigned round = 0; round < 240; round++) {
            struct shape shape = random_shape(&seed, round % 3);
            check_losses(shape, kernel, random_next(&seed));
        }
    }
}

static void the_largest_code(void **state)
{
    (void)state;
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++)
        check_losses((struct shape){EFC_FFT, 32768, 32768, 64, false}, kernel, test_seed());
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_way_to_lose_m), cmocka_unit_test(patterns_return_after_others),
        cmocka_unit_test(edge_shapes),         cmocka_unit_test(random_shapes),
        cmocka_unit_test(the_largest_code),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
