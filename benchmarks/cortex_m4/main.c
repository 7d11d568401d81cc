/* Bare-metal firmware around an exported encoder. QEMU loads it, and the samples, into memory.
 * It prints the timer's ticks for a loop of known length, for all daqu_add and for daqu_finish,
 * the deepest stack, the number of refused samples, and the payload's size and bytes. With ROOM,
 * packets of that size follow one another in the payload. With PREDICT, it times daqu_predict in
 * place of daqu_add, and the bytes are the classes. */
#include "daqu.h"

#define COPROCESSORS (*(volatile uint32_t *)0xE000ED88)
#define TIMER ((volatile uint32_t *)0x40000000) /* control, value, reload */
#define INPUT ((const struct input *)0x21000000)
#define STACK_TOP ((uint32_t *)0x20400000)
#define WATCHED_WORDS 4096
#define UNTOUCHED 0xA5C3A5C3u

struct input {
    uint32_t count, seed;
    struct {
        daqu_label label;
        daqu_reading readings[DAQU_SAMPLE_SIZE];
    } samples[];
};

static daqu_node node;
static uint8_t payload[1024];

static void ask_host(uint32_t what, const void *argument)
{
    register uint32_t r0 __asm__("r0") = what;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(uint32_t number)
{
    char text[10] = "00000000 ";
    int i;
    for (i = 7; i >= 0; i--, number >>= 4) text[i] = "0123456789abcdef"[number & 15];
    ask_host(4, text);
}

static uint32_t ticks(void)
{
    uint32_t passed = ~TIMER[1];
    TIMER[1] = ~0u;
    return passed;
}

static __attribute__((noinline)) void run(void)
{
    volatile uint32_t *top = STACK_TOP, *word;
    uint32_t i = 1000000, refused = 0;
    long size = 0;
    for (word = top - WATCHED_WORDS; word < top - 48; word++) *word = UNTOUCHED;
    TIMER[2] = ~0u;
    TIMER[0] = 1;
    ticks();
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(i) : : "cc"); /* 2,000,000 instructions */
    print(ticks());
#ifdef PREDICT
    for (i = 0; i < INPUT->count; i++) {
        daqu_label answer = 0;
        refused += daqu_predict(&node, INPUT->samples[i].readings, &answer) != DAQU_OK;
        payload[size++] = (uint8_t)answer;
    }
    print(ticks());
#else
    daqu_start(&node, INPUT->seed);
    for (i = 0; i < INPUT->count; i++)
        refused += daqu_add(&node, INPUT->samples[i].readings, INPUT->samples[i].label) != DAQU_OK;
    print(ticks());
#ifdef ROOM
    for (long more = 1; more > 0 && size + ROOM <= (long)sizeof payload; size += more)
        more = daqu_next_packet(&node, payload + size, ROOM);
#else
    size = daqu_finish(&node, payload, sizeof payload);
#endif
#endif
    print(ticks());
    for (word = top - WATCHED_WORDS; *word == UNTOUCHED; word++) {}
    print(4 * (uint32_t)(top - word));
    print(refused);
    print((uint32_t)size);
    for (i = 0; (long)i < size; i++) print(payload[i]);
}

static void fault(void) { ask_host(0x18, (void *)0x20023); }

void reset(void)
{
    COPROCESSORS |= 0xFu << 20; /* the floating-point unit */
    __asm__ volatile("dsb\n isb");
    run();
    ask_host(0x18, (void *)0x20026);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {STACK_TOP, {reset, fault, fault}};
