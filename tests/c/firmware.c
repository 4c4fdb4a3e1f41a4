/* Bare firmware for QEMU's mps2-an386, a Cortex-M4: it steps through the readings in a file of the
 * host, and writes each answer with its cost to another. tests/cortex_m4.py packs and reads them.
 *
 * It has no C runtime and no system calls, so a controller that used the heap would not link. */
#include <string.h>

#include "gridmimic.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define FPU_ACCESS REGISTER(0xE000ED88)
#define TICKS_CONTROL REGISTER(0xE000E010)
#define TICKS_RELOAD REGISTER(0xE000E014)
#define TICKS_LEFT REGISTER(0xE000E018)
#define MOST_TICKS 0xFFFFFFu
#define UNTOUCHED 0xDEADBEEFu

enum { OPEN = 1, WRITE = 5, READ = 6, EXIT = 0x18 };
enum { READING = 1, WRITING = 5, SUCCESS = 0x20026, FAILURE = 0x20023 };
enum { N_LOOPS = 100000 };

extern uint32_t data_in_flash[], data_start[], data_end[], bss_end[], stack_top[];

static gridmimic_state state;

/* A list that is missing has a length below 0. */
static struct {
    double utc_seconds, offset_seconds, is_history, soc_kwh;
    gridmimic_measured last, present;
    double n_generators, n_prices;
    double generator_kw[GRIDMIMIC_GENERATOR_PLACES];
    double buy_price[GRIDMIMIC_N_PRICES], sell_price[GRIDMIMIC_N_PRICES];
} in;

static struct {
    double fault, warnings, instructions, stack_bytes, state_bytes;
    gridmimic_action action;
} out;

static uint32_t call_host(uint32_t operation, uint32_t argument) {
    register uint32_t r0 __asm__("r0") = operation, r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uint32_t call_with(uint32_t operation, uint32_t a, uint32_t b, uint32_t c) {
    uint32_t arguments[] = {a, b, c};
    return call_host(operation, (uint32_t)arguments);
}

static uint32_t open_file(const char *name, uint32_t mode) {
    return call_with(OPEN, (uint32_t)name, mode, strlen(name));
}

static uint32_t ticks_since(uint32_t start) { return (start - TICKS_LEFT) & MOST_TICKS; }

/* With -icount the timer follows the instructions. A loop of two shows at what rate. */
static double instructions_per_tick(void) {
    uint32_t left = N_LOOPS, start = TICKS_LEFT;
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(left) : : "cc", "memory");
    return 2.0 * N_LOOPS / ticks_since(start);
}

static gridmimic_list list_of(const double *values, double length) {
    return (gridmimic_list){length < 0 ? NULL : values, length < 0 ? 0 : (size_t)length};
}

/* From the top of RAM, so with this firmware's own frames. */
static double stack_used_bytes(void) {
    const uint32_t *word = bss_end;
    while (*word == UNTOUCHED) word++;
    return 4.0 * (stack_top - word);
}

static __attribute__((noinline)) void run(void) {
    uint32_t readings = open_file("readings", READING), answers = open_file("answers", WRITING);
    TICKS_RELOAD = MOST_TICKS;
    TICKS_CONTROL = 5; /* on, by the processor's clock */
    while (TICKS_LEFT == 0) continue;
    double rate = instructions_per_tick();
    gridmimic_init(&state);
    while (call_with(READ, readings, (uint32_t)&in, sizeof in) == 0) {
        gridmimic_reading reading = gridmimic_blank_reading();
        reading.utc_seconds = (int64_t)in.utc_seconds;
        reading.offset_seconds = (int32_t)in.offset_seconds;
        reading.is_history = in.is_history != 0;
        reading.soc_kwh = in.soc_kwh;
        reading.last = in.last;
        reading.present = in.present;
        reading.generator_kw = list_of(in.generator_kw, in.n_generators);
        reading.buy_price = list_of(in.buy_price, in.n_prices);
        reading.sell_price = list_of(in.sell_price, in.n_prices);
        gridmimic_answer answer;
        uint32_t start = TICKS_LEFT;
        gridmimic_step(&state, &reading, &answer);
        uint32_t ticks = ticks_since(start);
        if (reading.is_history) continue;
        out.fault = answer.error.fault;
        out.warnings = answer.warnings.flags;
        out.instructions = rate * ticks;
        out.stack_bytes = stack_used_bytes();
        out.state_bytes = sizeof state;
        out.action = answer.action;
        call_with(WRITE, answers, (uint32_t)&out, sizeof out);
    }
}

void reset(void) {
    FPU_ACCESS |= 0xFu << 20;
    __asm__ volatile("dsb\n isb");
    memcpy(data_start, data_in_flash, 4 * (size_t)(data_end - data_start));
    memset(data_end, 0, 4 * (size_t)(bss_end - data_end));
    uint32_t *in_use;
    __asm__ volatile("mov %0, sp" : "=r"(in_use));
    for (volatile uint32_t *word = bss_end; word < in_use; word++) *word = UNTOUCHED;
    run();
    call_host(EXIT, *bss_end == UNTOUCHED ? SUCCESS : FAILURE);
}

static void crash(void) { call_host(EXIT, FAILURE); }

/* After the stack's top, which the linker script writes: reset, NMI and hard fault. */
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {reset, crash,
                                                                                   crash};
