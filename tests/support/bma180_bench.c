/* The firmware's hardware layer on the host: simulated time, a serial line, a trigger line and the chips. */
#include <math.h>
#include <string.h>

#include "bma180_chips.h"
#include "board.h"
#include "hal.h"

enum { LINE = 1 << 20, EDGES = 1 << 16 };

static int32_t positions[BOARD_MAX_TRIADS][3];
static board_layout layout = {{0xB1, 0x80, 0, 0, 0, 0, 0, 7}, true, 0, (const int32_t(*)[3])positions};
static uint8_t to_host[LINE], to_board[LINE];
static int sent, commanded, taken, heard, heard_so_far;
static double line_free_at, heard_edges[EDGES];
static bool high;

/* Python reads and sets these. Times are true seconds. */
double clock_start_us, clock_rate = 1.0, byte_seconds, bus_byte_seconds = 2e-6;
double driven_edges[EDGES];
int driven, trigger_is_input;

static uint32_t micros_at(double time) { return (uint32_t)(uint64_t)(clock_start_us + time * clock_rate * 1e6); }

uint32_t hal_micros(void) { return micros_at(now += 1e-6); }

void hal_chip_read(uint8_t index, uint8_t first_register, uint8_t *values, uint8_t count) {
    for (int i = 0; i < count; i++) values[i] = model_read(index, first_register + i);
    now += bus_byte_seconds * (count + 1);
}

void hal_chip_write(uint8_t index, uint8_t address, uint8_t value) {
    now += 4e-6;
    model_write(index, address, value);
}

int hal_serial_read(void) { return taken < commanded ? to_board[taken++ % LINE] : -1; }

uint16_t hal_serial_write(const uint8_t *bytes, uint16_t count) {
    uint16_t done = 0;
    line_free_at = fmax(line_free_at, now);
    for (; done < count && sent < LINE && line_free_at <= now + 64 * byte_seconds; line_free_at += byte_seconds)
        to_host[sent++] = bytes[done++];
    return done;
}

void hal_trigger_drive(hal_trigger_level level) {
    trigger_is_input = level == HAL_TRIGGER_INPUT;
    if (high != (level == HAL_TRIGGER_HIGH) && driven < EDGES) driven_edges[driven++] = now;
    high = level == HAL_TRIGGER_HIGH;
}

/* Edges alternate, starting with a rising one. */
hal_edge hal_trigger_edge(void) {
    while (heard_so_far < heard && heard_edges[heard_so_far] <= now) heard_so_far += 2;
    if (heard_so_far == 0) return (hal_edge){0, 0};
    const double *rise = &heard_edges[heard_so_far - 2];
    return (hal_edge){micros_at(*rise), heard_so_far > 2 ? micros_at(rise[-1]) - micros_at(rise[-2]) : 0};
}

void bench_build(int triads, const int32_t *positions_um, unsigned seed) {
    layout.triads = (uint8_t)triads;
    memcpy(positions, positions_um, sizeof *positions * (size_t)triads);
    model_build(triads, seed);
}

void bench_boot(void) { board_start(&layout); }

void bench_run(double until) {
    for (; now < until; now += 5e-6) board_poll();
}

void bench_write(const uint8_t *bytes, int count) {
    for (int i = 0; i < count; i++) to_board[commanded++ % LINE] = bytes[i];
}

int bench_read(uint8_t *bytes) {
    int count = sent;
    memcpy(bytes, to_host, (size_t)count);
    sent = 0;
    return count;
}

void bench_hear(const double *edges, int count) {
    for (int i = 0; i < count && heard < EDGES; i++) heard_edges[heard++] = edges[i];
}
