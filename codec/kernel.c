/* Chooses among the kernels that this CPU can run. */
#include "kernel.h"

#include "efcodec.h"

#ifndef EFC_HAVE_SIMD
const struct efc_kernel *const efc_simd_kernels[] = {NULL};
#endif

static const struct efc_kernel *kernel_at(unsigned index)
{
    for (const struct efc_kernel *const *kernel = efc_simd_kernels; *kernel; kernel++) {
        if ((*kernel)->usable && !(*kernel)->usable())
            continue;
        if (index-- == 0)
            return *kernel;
    }
    return index == 0 ? &efc_kernel_scalar : NULL;
}

const char *efc_kernel_available(unsigned index)
{
    const struct efc_kernel *kernel = kernel_at(index);
    return kernel ? kernel->name : NULL;
}

const struct efc_kernel *efc_kernel_find(const char *name)
{
    for (unsigned index = 0;; index++) {
        const struct efc_kernel *kernel = kernel_at(index);
        if (!kernel || !name || strcmp(kernel->name, name) == 0)
            return kernel;
    }
}
