/* One BMA180: reset, set-up and reading, without ever waiting for it. */
#ifndef BMA180_CHIP_H
#define BMA180_CHIP_H

#include <stdbool.h>
#include <stdint.h>

#define CHIP_RANGES 7
#define CHIP_BANDWIDTHS 8
#define CHIP_RESET_US 20000UL

typedef struct {
    uint8_t range, bandwidth; /* the datasheet's codes */
    bool spi;
} chip_settings;

typedef enum { CHIP_ABSENT, CHIP_RESETTING, CHIP_READY } chip_state;

typedef struct {
    uint8_t index;
    chip_state state;
    uint32_t reset_us;
} chip;

typedef struct {
    int16_t counts[3];
    int8_t temperature;
} chip_reading;

/* Takes a chip that is not ready one step further: probe and reset, then, later, set-up. */
void chip_revive(chip *self, const chip_settings *settings);
void chip_configure(chip *self, const chip_settings *settings);
bool chip_read(chip *self, chip_reading *reading);
/* False if the chip has lost its settings, as after a dip in its supply: its scale is then wrong. */
bool chip_verify(chip *self, const chip_settings *settings);

#endif
