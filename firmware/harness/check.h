/* Runs a generated header for `shiftdiff verify`, on a computer or as an Arduino sketch.
 *
 * The file that includes this one defines the names in capitals, and FILTER(x) puts the header's prefix
 * before x. A request is one line: a command letter that is not a hexadecimal digit, and then 32-bit words
 * in hexadecimal, each followed by a space. The answer is a line of such words. The last is a hash of both
 * lines, so that the host can detect a transmission error.
 * The host's harness/c/program.py writes those definitions, and harness/c/driver.py sends the requests.
 */
#include <string.h>

#ifndef ARDUINO
#define SHIFTDIFF_MANY_REGISTERS /* also test the unrolled loop that is meant for a Cortex-M3 or above */
#endif
#include "subject.h"

#define GUARD 90 /* fills all that is no sample, so that a stray read or write shows */

static FILTER(filter) state;
static uint32_t words[2 * MOST_SAMPLES + 1], hash;
ITEM src[MOST_SAMPLES * SPACING];
int32_t dst[MOST_SAMPLES + 1];

#ifdef RAMEND /* An AVR's stack would run into these with no error. */
static_assert(sizeof state + sizeof words + sizeof src + sizeof dst + 2 * TAPS + 500 < RAMEND - RAMSTART,
              "this board has too little RAM to check the filter");
#endif

static int get(void);
static void put(char letter);

static void send(uint32_t word)
{
    int place = 28;
    while (place > 0 && word >> place == 0) place -= 4;
    for (; place >= -4; place -= 4) {
        char letter = place < 0 ? ' ' : "0123456789abcdef"[word >> place & 15];
        hash = hash * 31 + (uint8_t)letter;
        put(letter);
    }
}

/* Each pair of words is a sample, and its time or else whether it is missing. */
static void run_updates(size_t count)
{
    for (size_t i = 0; i < count; i += 2) {
#if TIMED
        send((uint32_t)FILTER(update)(&state, (int32_t)words[i], words[i + 1]));
#elif BRIDGES
        send((uint32_t)(words[i + 1] ? FILTER(coast)(&state) : FILTER(update)(&state, (int32_t)words[i])));
#else
        send((uint32_t)FILTER(update)(&state, (int32_t)words[i]));
#endif
#if DECIMATES
        send(FILTER(fresh)(&state));
#endif
    }
}

#if HAS_FEED
/* Calls feed for each pair of words in the request: the bit pattern of a float, and its time stamp. */
static void run_feeds(size_t count)
{
    for (size_t i = 0; i < count; i += 2) {
        float value;
        memcpy(&value, &words[i], sizeof value);
#if TIMED
        value = FILTER(feed)(&state, value, words[i + 1]);
#else
        value = FILTER(feed)(&state, value);
#endif
        memcpy(&words[i], &value, sizeof value);
        send(words[i]);
    }
}
#endif

#if !TIMED
static uint32_t sum_of_src(void)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < sizeof src; i++) sum = sum * 31 + ((const uint8_t *)src)[i];
    return sum;
}

/* The first word says whether to filter in place. The others are the items of the samples. */
static void run_block(size_t count)
{
    size_t samples = (count - 1) / ITEMS;
    int32_t *outputs = words[0] ? (int32_t *)(void *)src : dst;

    for (size_t i = 0; i < sizeof src / sizeof *src; i++) src[i] = GUARD;
    for (size_t i = 0; i <= samples; i++) dst[i] = GUARD;
    for (size_t i = 0; i < count - 1; i++) src[i / ITEMS * SPACING + i % ITEMS] = (ITEM)words[i + 1];
    uint32_t before = sum_of_src();
    send((uint32_t)FILTER(process)(&state, src, outputs, samples));
    send(sum_of_src() != before);
    for (size_t i = 0; i < samples; i++) send((uint32_t)outputs[i]);
    send((uint32_t)dst[samples]);
}
#endif

static void answer(int request, size_t count)
{
    double value = SCALE;

    switch (request) {
    case 'i': /* which header this is, and its SCALE as the bytes of a double */
        send(FINGERPRINT);
        memcpy(words, &value, sizeof value);
        for (size_t i = 0; i < sizeof value / sizeof *words; i++) send(words[i]);
        return;
    case 'z':
        memset(&state, 0, sizeof state);
        return;
    case 'r':
        FILTER(reset)(&state);
        return;
#if HAS_TO_UNITS
    case 'n':
        send((uint32_t)FILTER(to_units)((int32_t)words[0]));
        return;
#endif
#if HAS_TO_COUNTS
    case 'k':
        memcpy(&value, words, sizeof value);
        send((uint32_t)FILTER(to_counts)(value));
        return;
#endif
#if !TIMED
    case 'p':
        if (count > 0 && count - 1 <= MOST_SAMPLES * ITEMS) run_block(count);
        break;
#endif
#if HAS_FEED
    case 'v':
        if (count % 2 == 0) run_feeds(count);
        break;
#endif
    case 'u':
        if (count % 2 == 0) run_updates(count);
        break;
    default:
        return;
    }
    send(FILTER(ready)(&state));
    send((uint32_t)FILTER(clipped)(&state));
#if TIMED
    send((uint32_t)FILTER(restarts)(&state));
#endif
}

/* Answers one request. Returns false at the end of the input. */
static bool serve(void)
{
    int request = get();
    size_t count = 0;
    uint32_t word = 0;

    hash = 0;
    for (int letter = request; letter != '\n'; letter = get()) {
        if (letter < 0) return false;
        hash = hash * 31 + (uint8_t)letter;
        if (letter != ' ') {
            word = word << 4 | (uint32_t)(letter <= '9' ? letter - '0' : letter - 'a' + 10);
        } else if (count < sizeof words / sizeof *words) {
            words[count++] = word;
        }
        if (letter == ' ' || letter == request) word = 0;
    }
    answer(request, count);
    send(hash);
    put('\n');
    return true;
}

#ifdef ARDUINO
#ifdef USE_TINYUSB /* Adafruit's nRF52 core links Serial only if the sketch includes this. */
#include <Adafruit_TinyUSB.h>
#endif

/* A board has little room for bytes that wait, so an empty line asks for each further 32 of a request. */
static int get(void)
{
    static uint8_t taken;

    while (!Serial.available()) {
        yield();
#ifdef ARDUINO_AVR_UNO
        /* QEMU now and then loses a byte's interrupt. This raises it again, and is harmless on hardware. */
        if (bit_is_clear(UCSR0B, UDRIE0)) UCSR0B |= _BV(RXCIE0);
#endif
    }
    int letter = Serial.read();
    taken = letter == '\n' ? 0 : taken + 1;
    if (letter != '\n' && taken % 32 == 0) put('\n');
    return letter;
}

static void put(char letter) { Serial.write(letter); }

void setup()
{
    Serial.begin(BAUD);
    Serial.println("shiftdiff: close the Serial Monitor, and run verify with --port");
}

void loop() { serve(); }
#else
#include <stdio.h>

static int get(void) { return getchar(); }

static void put(char letter) { putchar(letter); }

int main(int argc, char **argv)
{
    (void)argv;
    if (argc > 1) { /* A probe for the undefined-behaviour sanitizer, which must abort on this overflow. */
        volatile int32_t largest = INT32_MAX;
        puts("started");
        fflush(stdout);
        largest = largest + 1;
        puts("survived");
        return 0;
    }
    while (serve()) fflush(stdout);
    return 0;
}
#endif
