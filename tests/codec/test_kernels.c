/* Every kernel gives the scalar kernel's bytes, and touches nothing outside the pieces. */
#include "stripe.h"

#include <sys/mman.h>
#include <unistd.h>

static void compare_with_scalar(struct shape shape, uint64_t seed)
{
    struct stripe reference;
    stripe_open(&reference, shape, "scalar", seed);
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        struct stripe stripe;
        stripe_open(&stripe, shape, kernel, seed);
        stripe_require(&stripe, memcmp(stripe.memory, reference.memory, stripe.memory_bytes) == 0,
                       "parity differs from the scalar kernel's");
        stripe_lose(&stripe, shape.m, stripe.count, 0);
        stripe_recover(&stripe);
        stripe_close(&stripe);
    }
    stripe_close(&reference);
}

static void every_short_length(void **state)
{
    (void)state;
    uint64_t seed = test_seed();
    for (size_t bytes = 1; bytes <= 600; bytes++) {
        unsigned k = 1 + random_below(&seed, 12), m = 1 + random_below(&seed, 9);
        compare_with_scalar((struct shape){EFC_CAUCHY, k, m, bytes, true}, seed);
        compare_with_scalar((struct shape){EFC_RAID6, k, 2, bytes, true}, seed);
    }
}

/* Reaches each loop with odd and even numbers of sources, and rows that take several passes. */
static void every_row_count(void **state)
{
    (void)state;
    static const unsigned sources[] = {1, 2, 3, 8, 9, 10};
    for (unsigned m = 1; m <= 18; m++) {
        for (size_t i = 0; i < COUNT(sources); i++)
            compare_with_scalar((struct shape){EFC_CAUCHY, sources[i], m, 1003, true}, test_seed());
    }
    compare_with_scalar((struct shape){EFC_CAUCHY, 130, 9, 4099, true}, test_seed());
}

/* Reaches each number of layers in both fields, with pieces of more than one slice. */
static void every_transform_size(void **state)
{
    (void)state;
    for (unsigned m = 1; m <= 512; m *= 2) {
        size_t bytes = m <= 64 ? 4288 : 2240;
        if (m <= 128)
            compare_with_scalar((struct shape){EFC_FFT, m < 128 ? 2 * m + 1 : m, m, bytes, true},
                                test_seed());
        compare_with_scalar((struct shape){EFC_FFT, 257 + m, m, m < 16 ? 192 : bytes, true},
                            test_seed());
    }
}

/* One group of data takes a turn. Some parity, wanted alone, leaves parts of the turn unused. */
static void every_turn_size(void **state)
{
    (void)state;
    for (unsigned group = 8; group <= 1024; group *= 2) {
        struct shape shape = {EFC_FFT, group - 1, group / 2 + 1, group <= 256 ? 4288 : 2240, true};
        compare_with_scalar(shape, test_seed());

        struct stripe stripe;
        stripe_open(&stripe, shape, NULL, test_seed());
        stripe.states[stripe.count - 1] = EFC_WANTED;
        stripe_recover(&stripe);
        stripe_close(&stripe);
    }
}

/* Guard bytes catch stray writes. This catches stray reads too, which sanitizers miss in assembly.
 */
static void code_beside_unmapped_pages(struct shape shape, const char *kernel, bool at_end)
{
    struct stripe stripe;
    stripe_open(&stripe, shape, kernel, test_seed());
    size_t page_bytes = sysconf(_SC_PAGESIZE), map_bytes = (2 * stripe.count + 1) * page_bytes;
    uint8_t *map = mmap(NULL, map_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_true(map != MAP_FAILED);
    uint8_t *pieces[300];
    for (unsigned i = 0; i < stripe.count; i++) {
        uint8_t *page = map + (2 * i + 1) * page_bytes;
        assert_int_equal(mprotect(page, page_bytes, PROT_READ | PROT_WRITE), 0);
        pieces[i] = at_end ? page + page_bytes - shape.piece_bytes : page;
        if (i < shape.k)
            memcpy(pieces[i], stripe.pieces[i], shape.piece_bytes);
    }
    assert_int_equal(efc_encode(stripe.codec, pieces, shape.piece_bytes, stripe.work), 0);
    stripe_lose(&stripe, shape.m, stripe.count, 0);
    assert_int_equal(
        efc_reconstruct(stripe.codec, pieces, stripe.states, shape.piece_bytes, stripe.work), 0);
    for (unsigned i = 0; i < stripe.count; i++)
        assert_memory_equal(pieces[i], stripe.pieces[i], shape.piece_bytes);
    munmap(map, map_bytes);
    stripe_close(&stripe);
}

static void no_access_outside_the_pieces(void **state)
{
    (void)state;
    static const struct shape shapes[] = {
        {EFC_CAUCHY, 5, 3, 7, false},   {EFC_CAUCHY, 9, 8, 333, false},
        {EFC_RAID6, 3, 2, 1001, false}, {EFC_FFT, 40, 20, 192, false},
        {EFC_FFT, 270, 20, 64, false},
    };
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        for (size_t i = 0; i < COUNT(shapes); i++) {
            code_beside_unmapped_pages(shapes[i], kernel, false);
            code_beside_unmapped_pages(shapes[i], kernel, true);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_short_length),           cmocka_unit_test(every_row_count),
        cmocka_unit_test(every_transform_size),         cmocka_unit_test(every_turn_size),
        cmocka_unit_test(no_access_outside_the_pieces),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
