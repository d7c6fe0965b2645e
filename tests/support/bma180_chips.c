/* BMA180s, modelled register by register. */
#include "bma180_chips.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    uint8_t registers[0x40], eeprom[0x40];
    bool unplugged, holding[3];
    uint8_t held[3];
    double busy_until, force[3];
} model;

static model models[MODELS];

/* Python reads and sets these. */
double now, celsius = 25.0, noise_g;
double flicker_g; /* added to every axis at every other byte read: an unshadowed reading tears */
int misuses;

static void reset(model *chip) {
    memcpy(chip->registers, chip->eeprom, sizeof chip->registers);
    chip->busy_until = now + 0.010;
}

/* Uniform, with a deviation of one. */
static double unit_noise(void) { return sqrt(12) * (rand() / (double)RAND_MAX - 0.5); }

static uint16_t converted(const model *chip, int axis, bool flicker) {
    static const double ranges[] = {1, 1.5, 2, 3, 4, 8, 16, 16};
    double g = chip->force[axis] + flicker * flicker_g + noise_g * unit_noise();
    double counts = round(g * 8192 / ranges[chip->registers[0x35] >> 1 & 7]);
    uint16_t word = (uint16_t)((int)fmax(-8192, fmin(8191, counts)) * 4);
    return (uint16_t)((chip->registers[0x37] & 1 ? word & 0xFFF0 : word) | 1 /* new_data */);
}

uint8_t model_read(int index, int address) {
    static bool flicker;
    model *chip = &models[index];
    misuses += now < chip->busy_until;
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

void model_write(int index, int address, uint8_t value) {
    model *chip = &models[index];
    bool locked = address >= 0x20 && !(chip->registers[0x0D] & 0x10);
    if (chip->unplugged) return;
    if (now < chip->busy_until || locked || address < 0x0D || address >= 0x40)
        misuses++;
    else if (address == 0x10 && value == 0xB6)
        reset(chip);
    else
        chip->registers[address] = value;
}

/* Every chip leaves the factory with its own trim, and here with the worst settings as well. */
void model_build(int triads, unsigned seed) {
    srand(seed);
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

void bench_force(int index, const double *g) { memcpy(models[index].force, g, sizeof models->force); }

void bench_plug(int index, bool plugged) {
    models[index].unplugged = !plugged;
    memcpy(models[index].registers, models[index].eeprom, sizeof models->registers);
}

const uint8_t *bench_registers(int index) { return models[index].registers; }

const uint8_t *bench_eeprom(int index) { return models[index].eeprom; }
