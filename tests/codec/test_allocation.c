/* Only efc_create() allocates, and it survives each allocation failing. The linker wraps the calls.
 */
#include "stripe.h"

#include <errno.h>

static const struct shape shapes[] = {{EFC_CAUCHY, 8, 4, 100, false},
                                      {EFC_FFT, 300, 40, 128, false}};

/* Volatile, because the compiler assumes that the allocator leaves other variables alone. */
static volatile unsigned allocations, failing_allocation;
static volatile int live_blocks;

void *__real_malloc(size_t bytes), *__wrap_malloc(size_t bytes);
void *__real_calloc(size_t count, size_t bytes), *__wrap_calloc(size_t count, size_t bytes);
void *__real_aligned_alloc(size_t alignment, size_t bytes),
    *__wrap_aligned_alloc(size_t alignment, size_t bytes);
void __real_free(void *memory), __wrap_free(void *memory);

static bool allocation_allowed(void)
{
    if (++allocations == failing_allocation)
        return false;
    live_blocks++;
    return true;
}

void *__wrap_malloc(size_t bytes)
{
    return allocation_allowed() ? __real_malloc(bytes) : NULL;
}

void *__wrap_calloc(size_t count, size_t bytes)
{
    return allocation_allowed() ? __real_calloc(count, bytes) : NULL;
}

void *__wrap_aligned_alloc(size_t alignment, size_t bytes)
{
    return allocation_allowed() ? __real_aligned_alloc(alignment, bytes) : NULL;
}

void __wrap_free(void *memory)
{
    live_blocks -= memory != NULL;
    __real_free(memory);
}

static void coding_allocates_nothing(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT(shapes); i++) {
        struct stripe stripe;
        stripe_open(&stripe, shapes[i], NULL, test_seed());
        stripe_lose(&stripe, shapes[i].m, stripe.count, 0);
        uint8_t **pieces = stripe.pieces;
        size_t bytes = shapes[i].piece_bytes;
        allocations = 0;
        assert_int_equal(efc_encode(stripe.codec, pieces, bytes, stripe.work), 0);
        assert_int_equal(efc_reconstruct(stripe.codec, pieces, stripe.states, bytes, stripe.work),
                         0);
        assert_int_equal(efc_verify(stripe.codec, pieces, bytes, stripe.work), 0);
        assert_int_equal(efc_update(stripe.codec, 0, pieces[0], pieces[1], pieces + shapes[i].k,
                                    bytes, stripe.work),
                         0);
        assert_int_equal(allocations, 0);
        stripe_close(&stripe);
    }
}

static void creation_survives_each_failure(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT(shapes); i++) {
        unsigned failures = 0;
        for (int error = -ENOMEM; error; failures += error != 0) {
            struct efc_codec *codec;
            allocations = live_blocks = 0;
            failing_allocation = failures + 1;
            error = efc_create(&codec, shapes[i].code, shapes[i].k, shapes[i].m, NULL);
            failing_allocation = 0;
            assert_int_equal(error, allocations > failures ? -ENOMEM : 0);
            efc_destroy(codec);
            assert_int_equal(live_blocks, 0);
        }
        assert_true(failures > 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(coding_allocates_nothing),
                                       cmocka_unit_test(creation_survives_each_failure)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
