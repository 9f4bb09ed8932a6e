/* Which vector registers the loops that are written by hand may use. */

#include "kernel.h"

#ifdef __x86_64__
#include <cpuid.h>

/* What the processor has, and the system saves. */
static int asked_width(void) {
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_FMA)) return 128;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || (saved & 0x6) != 0x6 || !(b & bit_AVX2)) return 128;
    return b & bit_AVX512F && (saved & 0xe0) == 0xe0 ? 512 : 256;
}

int register_width(void) {
    static _Atomic int width; /* asking is slow in a virtual machine, and every thread finds the same */
    if (!width) width = asked_width();
    return width;
}
#else
int register_width(void) { return 128; }
#endif
