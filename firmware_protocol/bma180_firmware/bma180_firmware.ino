// The Arduino port: BMA180s on one SPI bus, each with its own chip select. docs/bma180.md has the wiring.
#include <Arduino.h>
#include <SPI.h>

#include "board.h"
#include "hal.h"

// Edit from here to LAYOUT. Give each board its own id: calibration files are tied to it.
static const uint32_t BAUD = 500000;
static const uint8_t TRIGGER_PIN = 2;  // must be able to interrupt
static const uint8_t SELECT_PINS[] = {10, 9, 8, 7, 6};
static const int32_t POSITIONS_UM[][3] = {
    {0, 0, 0},
    {100000, 100000, 100000},
    {100000, -100000, -100000},
    {-100000, 100000, -100000},
    {-100000, -100000, 100000},
};
static const board_layout LAYOUT = {{0, 0, 0, 0, 0, 0, 0, 1}, true, sizeof SELECT_PINS, POSITIONS_UM};

static_assert(sizeof POSITIONS_UM / sizeof *POSITIONS_UM == sizeof SELECT_PINS, "one position for each pin");
static_assert(sizeof SELECT_PINS <= BOARD_MAX_TRIADS, "too many triads");

static volatile uint32_t rise_us, width_us, previous_width_us;

static void on_trigger_change() {
    uint32_t now = micros();
    if (digitalRead(TRIGGER_PIN) == HIGH) {
        rise_us = now;
        previous_width_us = width_us;
        width_us = 0;
    } else {
        width_us = now - rise_us;
    }
}

static void transact(uint8_t chip, uint8_t first_byte, uint8_t *bytes, uint8_t count) {
    digitalWrite(SELECT_PINS[chip], LOW);
    SPI.transfer(first_byte);
    SPI.transfer(bytes, count);
    digitalWrite(SELECT_PINS[chip], HIGH);
}

uint32_t hal_micros(void) { return micros(); }

void hal_chip_read(uint8_t chip, uint8_t first_register, uint8_t *values, uint8_t count) {
    memset(values, 0, count);
    transact(chip, first_register | 0x80, values, count);
}

void hal_chip_write(uint8_t chip, uint8_t address, uint8_t value) { transact(chip, address, &value, 1); }

int hal_serial_read(void) { return Serial.read(); }

uint16_t hal_serial_write(const uint8_t *bytes, uint16_t count) {
    uint16_t room = Serial.availableForWrite();
    return room ? Serial.write(bytes, count < room ? count : room) : 0;
}

void hal_trigger_drive(hal_trigger_level level) {
    if (level != HAL_TRIGGER_HIGH) pinMode(TRIGGER_PIN, level == HAL_TRIGGER_INPUT ? INPUT : OUTPUT);
    if (level != HAL_TRIGGER_INPUT) digitalWrite(TRIGGER_PIN, level == HAL_TRIGGER_HIGH ? HIGH : LOW);
}

hal_edge hal_trigger_edge(void) {
    noInterrupts();
    hal_edge edge = {rise_us, previous_width_us};
    interrupts();
    return edge;
}

void setup() {
    for (uint8_t pin : SELECT_PINS) {
        pinMode(pin, OUTPUT);
        digitalWrite(pin, HIGH);
    }
    SPI.begin();
    SPI.beginTransaction(SPISettings(4000000, MSBFIRST, SPI_MODE3));  // the chips have the bus to themselves
    Serial.begin(BAUD);
    board_start(&LAYOUT);
    attachInterrupt(digitalPinToInterrupt(TRIGGER_PIN), on_trigger_change, CHANGE);
}

void loop() { board_poll(); }
