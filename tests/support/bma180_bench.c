/* The firmware's hardware layer on the host: simulated time, a serial line, a trigger line, and BMA180s
   modelled register by register. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "hal.h"

enum { LINE = 1 << 20, EDGES = 1 << 16 };

typedef struct {
    uint8_t registers[0x40], eeprom[0x40];
    bool unplugged, holding[3];
    uint8_t held[3];
    double busy_until, force[3];
} model;

static model models[BOARD_MAX_TRIADS];
static int32_t positions[BOARD_MAX_TRIADS][3];
static board_layout layout = {{0xB1, 0x80, 0, 0, 0, 0, 0, 7}, true, 0, (const int32_t(*)[3])positions};
static uint8_t to_host[LINE], to_board[LINE];
static int sent, commanded, taken, heard, heard_so_far;
static double line_free_at, heard_edges[EDGES];
static bool high;

/* Python reads and sets these. Times are true seconds. */
double now, clock_start_us, clock_rate = 1.0, byte_seconds, celsius = 25.0, bus_byte_seconds = 2e-6;
double flicker_g; /* added to every axis at every other byte read: an unshadowed reading tears */
double driven_edges[EDGES];
int driven, misuses, trigger_is_input;

static uint32_t micros_at(double time) { return (uint32_t)(uint64_t)(clock_start_us + time * clock_rate * 1e6); }

uint32_t hal_micros(void) { return micros_at(now += 1e-6); }

static void reset(model *chip) {
    memcpy(chip->registers, chip->eeprom, sizeof chip->registers);
    chip->busy_until = now + 0.010;
}

static uint16_t converted(const model *chip, int axis, bool flicker) {
    static const double ranges[] = {1, 1.5, 2, 3, 4, 8, 16, 16};
    double g = chip->force[axis] + flicker * flicker_g;
    double counts = round(g * 8192 / ranges[chip->registers[0x35] >> 1 & 7]);
    uint16_t word = (uint16_t)((int)fmax(-8192, fmin(8191, counts)) * 4);
    return (uint16_t)((chip->registers[0x37] & 1 ? word & 0xFFF0 : word) | 1 /* new_data */);
}

static uint8_t read_register(model *chip, int address) {
    static bool flicker;
    flicker = !flicker;
    if (chip->unplugged) return 0xFF;
    if (address == 0x08) return (uint8_t)(int)round((celsius - 24) * 2);
    if (address < 0x02 || address > 0x07) return chip->registers[address & 0x3F];
    int axis = address / 2 - 1;
    uint16_t word = converted(chip, axis, flicker);
    if (address % 2 == 0) {
        chip->holding[axis] = !(chip->registers[0x33] & 1);
        chip->held[axis] = (uint8_t)(word >> 8);
        return (uint8_t)word;
    }
    bool holding = chip->holding[axis];
    chip->holding[axis] = false;
    return holding ? chip->held[axis] : (uint8_t)(word >> 8);
}

void hal_chip_read(uint8_t index, uint8_t first_register, uint8_t *values, uint8_t count) {
    misuses += now < models[index].busy_until;
    for (int i = 0; i < count; i++) values[i] = read_register(&models[index], first_register + i);
    now += bus_byte_seconds * (count + 1);
}

void hal_chip_write(uint8_t index, uint8_t address, uint8_t value) {
    model *chip = &models[index];
    bool locked = address >= 0x20 && !(chip->registers[0x0D] & 0x10);
    now += 4e-6;
    if (chip->unplugged) return;
    if (now < chip->busy_until || locked || address < 0x0D || address >= 0x40)
        misuses++;
    else if (address == 0x10 && value == 0xB6)
        reset(chip);
    else
        chip->registers[address] = value;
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

/* Every chip leaves the factory with its own trim, and here with the worst settings as well. */
void bench_build(int triads, const int32_t *positions_um, unsigned seed) {
    srand(seed);
    layout.triads = (uint8_t)triads;
    memcpy(positions, positions_um, sizeof *positions * (size_t)triads);
    for (model *chip = models; chip < models + triads; chip++) {
        for (int address = 0x20; address < 0x40; address++) chip->eeprom[address] = (uint8_t)rand();
        chip->eeprom[0x00] = 0x03;
        chip->eeprom[0x20] |= 0xF0;
        chip->eeprom[0x27] &= 0xFE;
        chip->eeprom[0x30] |= 0x03;
        chip->eeprom[0x33] |= 0x01;
        chip->eeprom[0x35] = (uint8_t)((chip->eeprom[0x35] & 0xF1) | 2 << 1);
        chip->eeprom[0x37] |= 0x01;
        memcpy(chip->registers, chip->eeprom, sizeof chip->registers);
        chip->registers[0x38] ^= 0x5A; /* left by an earlier program: only a reset restores it */
    }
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

void bench_force(int index, const double *g) { memcpy(models[index].force, g, sizeof models->force); }

void bench_plug(int index, bool plugged) {
    models[index].unplugged = !plugged;
    memcpy(models[index].registers, models[index].eeprom, sizeof models->registers);
}

const uint8_t *bench_registers(int index) { return models[index].registers; }

const uint8_t *bench_eeprom(int index) { return models[index].eeprom; }
