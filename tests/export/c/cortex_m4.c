/* An exported header on QEMU's mps2-an386, with no library. It reads two sensors a sample from
 * heard.bin. To played.bin it writes the speaker's sample, and the clock ticks that it took. */
#include <stdint.h>

#include "any_header.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CPACR REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_COUNT REGISTER(0xE000E018) /* counts down, in 24 bits */
#define BLOCK 250

enum { OPEN = 0x01, WRITE = 0x05, READ = 0x06, EXIT = 0x18 }; /* Arm's semihosting calls */
enum { READ_BINARY = 1, WRITE_BINARY = 5, FINISHED = 0x20026, FAILED = 0x20023 };

static uintptr_t host(uintptr_t call, uintptr_t argument)
{
    register uintptr_t r0 __asm__("r0") = call, r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uintptr_t host3(uintptr_t call, uintptr_t first, uintptr_t second, uintptr_t third)
{
    uintptr_t arguments[3] = {first, second, third};
    return host(call, (uintptr_t)arguments);
}

/* GCC may turn any loop into these, and every real toolchain has them. */
void *memset(void *to, int byte, __SIZE_TYPE__ count)
{
    while (count--)
        ((volatile char *)to)[count] = (char)byte;
    return to;
}

__attribute__((noinline)) static void timed_step(const float *sensors, float *result)
{
    uint32_t before = SYSTICK_COUNT;
    __asm__ volatile("" ::: "memory");
    step(sensors, result);
    __asm__ volatile("" ::: "memory");
    result[1] = (float)((before - SYSTICK_COUNT) & 0xffffff);
}

__attribute__((noinline)) static void run(void)
{
    static float heard[BLOCK][2], played[BLOCK][2];
    uintptr_t input = host3(OPEN, (uintptr_t) "heard.bin", READ_BINARY, 9);
    uintptr_t output = host3(OPEN, (uintptr_t) "played.bin", WRITE_BINARY, 10);
    anc_reset(&anc);
    while (host3(READ, input, (uintptr_t)heard, sizeof heard) == 0) {
        for (int n = 0; n < BLOCK; n++)
            timed_step(heard[n], played[n]);
        host3(WRITE, output, (uintptr_t)played, sizeof played);
    }
}

void start(void)
{
    CPACR |= 0xf << 20; /* the floating-point unit is off at reset */
    __asm__ volatile("dsb\n isb");
    SYSTICK_RELOAD = 0xffffff;
    SYSTICK_CONTROL = 5; /* on, at the processor's clock */
    run();
    host(EXIT, FINISHED);
}

static void fault(void) { host(EXIT, FAILED); }

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, /* the top of the stack */
    start, fault, fault,
};
