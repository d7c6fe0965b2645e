#include "chip.h"

#include "hal.h"

enum {
    REG_ID = 0x00,
    REG_X_LSB = 0x02,
    REG_TEMPERATURE = 0x08,
    REG_CONTROL = 0x0D,
    REG_RESET = 0x10,
    REG_BW_TCS = 0x20,
    REG_HIGH_DUR = 0x27,
    REG_TCO_Z = 0x30,
    REG_GAIN_Y = 0x33,
    REG_OFFSET_LSB1 = 0x35,
    REG_OFFSET_T = 0x37
};

enum {
    BMA180_ID = 0x03,
    SOFT_RESET = 0xB6,
    EE_W = 0x10,
    BANDWIDTH_BITS = 0xF0,
    DIS_I2C = 0x01,
    MODE_BITS = 0x03,
    SHADOW_DIS = 0x01,
    RANGE_BITS = 0x0E,
    READOUT_12BIT = 0x01
};

static uint8_t get(const chip *self, uint8_t address) {
    uint8_t value;
    hal_chip_read(self->index, address, &value, 1);
    return value;
}

/* The other bits of most registers hold the factory's trim. */
static void set_bits(const chip *self, uint8_t address, uint8_t mask, uint8_t bits) {
    hal_chip_write(self->index, address, (uint8_t)((get(self, address) & ~mask) | bits));
}

void chip_revive(chip *self, const chip_settings *settings) {
    if (self->state == CHIP_ABSENT && get(self, REG_ID) == BMA180_ID) {
        hal_chip_write(self->index, REG_RESET, SOFT_RESET);
        self->reset_us = hal_micros();
        self->state = CHIP_RESETTING;
    } else if (self->state == CHIP_RESETTING && hal_micros() - self->reset_us >= CHIP_RESET_US) {
        chip_configure(self, settings);
    }
}

/* Only the volatile image at 0x20 to 0x3F is written. The EEPROM behind it, from 0x40, never is. */
void chip_configure(chip *self, const chip_settings *settings) {
    if (get(self, REG_ID) != BMA180_ID) {
        self->state = CHIP_ABSENT;
        return;
    }
    set_bits(self, REG_CONTROL, EE_W, EE_W);
    /* A deselected chip would otherwise take its neighbours' SPI traffic for I2C. */
    set_bits(self, REG_HIGH_DUR, DIS_I2C, settings->spi ? DIS_I2C : 0);
    set_bits(self, REG_TCO_Z, MODE_BITS, 0); /* low noise, full bandwidth */
    set_bits(self, REG_OFFSET_T, READOUT_12BIT, 0);
    set_bits(self, REG_GAIN_Y, SHADOW_DIS, 0); /* reading a low byte holds its high byte */
    set_bits(self, REG_BW_TCS, BANDWIDTH_BITS, (uint8_t)(settings->bandwidth << 4));
    set_bits(self, REG_OFFSET_LSB1, RANGE_BITS, (uint8_t)(settings->range << 1));
    set_bits(self, REG_CONTROL, EE_W, 0);
    self->state = CHIP_READY;
    chip_verify(self, settings);
}

bool chip_read(chip *self, chip_reading *reading) {
    uint8_t values[REG_TEMPERATURE + 1];
    if (self->state != CHIP_READY) return false;
    hal_chip_read(self->index, REG_ID, values, sizeof values);
    if (values[REG_ID] != BMA180_ID) {
        self->state = CHIP_ABSENT;
        return false;
    }
    for (uint8_t axis = 0; axis < 3; axis++) {
        const uint8_t *low = &values[REG_X_LSB + 2 * axis];
        int16_t bits = (int16_t)(low[1] << 6 | low[0] >> 2); /* 14 bits, left-aligned */
        reading->counts[axis] = (int16_t)(bits < 8192 ? bits : bits - 16384);
    }
    reading->temperature = (int8_t)values[REG_TEMPERATURE];
    return true;
}

bool chip_verify(chip *self, const chip_settings *settings) {
    if (self->state == CHIP_READY && ((get(self, REG_OFFSET_LSB1) & RANGE_BITS) >> 1 != settings->range ||
                                      get(self, REG_BW_TCS) >> 4 != settings->bandwidth))
        self->state = CHIP_ABSENT;
    return self->state == CHIP_READY;
}
