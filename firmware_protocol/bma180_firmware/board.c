#include "board.h"

#include "chip.h"
#include "hal.h"
#include "pace.h"
#include "packet.h"

enum { SLOWEST_HZ = 10, FASTEST_HZ = 1000, SAMPLES_A_DESCRIPTION = 256 };

static const chip_reading NO_READING = {{INT16_MIN, INT16_MIN, INT16_MIN}, 0};

static const board_layout *layout;
static uint8_t triads, next_to_revive, trigger = TRIGGER_OFF;
static chip chips[BOARD_MAX_TRIADS];
static chip_settings settings = {6 /* 16 g */, 1 /* 20 Hz */, true};
static uint16_t rate_hz = 50, sequence;
static bool streaming;

static uint16_t present(void) {
    uint16_t mask = 0;
    for (uint8_t i = 0; i < triads; i++)
        if (chips[i].state == CHIP_READY) mask |= (uint16_t)(1U << i);
    return mask;
}

static void describe(bool answer) {
    if (!packet_begin(KIND_DESCRIPTION, (uint8_t)(16 + 12 * triads), answer)) return;
    for (uint8_t i = 0; i < sizeof layout->id; i++) packet_put8(layout->id[i]);
    packet_put16(rate_hz);
    packet_put8(settings.range);
    packet_put8(settings.bandwidth);
    packet_put8(trigger);
    packet_put16(present());
    packet_put8(triads);
    for (uint8_t i = 0; i < triads; i++)
        for (uint8_t axis = 0; axis < 3; axis++) packet_put32((uint32_t)layout->positions_um[i][axis]);
    packet_end();
}

/* One chip at a time, so that a loose cable costs each sample little. */
static void revive_one(void) {
    chip_revive(&chips[next_to_revive], &settings);
    if (++next_to_revive >= triads) next_to_revive = 0;
}

static void sample(void) {
    chip_reading readings[BOARD_MAX_TRIADS];
    uint32_t time_us = hal_micros();
    /* Nothing else comes between the readings, so that they are as close in time as the bus allows. */
    for (uint8_t i = 0; i < triads; i++) chip_read(&chips[i], &readings[i]);
    uint16_t pulse = pace_sampled();
    for (uint8_t i = 0; i < triads; i++)
        if (!chip_verify(&chips[i], &settings)) readings[i] = NO_READING;
    if (!packet_begin(KIND_SAMPLE, (uint8_t)(9 + 7 * triads), false)) return;
    packet_put16(sequence);
    packet_put32(time_us);
    packet_put16(pulse);
    packet_put8(settings.range);
    for (uint8_t i = 0; i < triads; i++) {
        for (uint8_t axis = 0; axis < 3; axis++) packet_put16((uint16_t)readings[i].counts[axis]);
        packet_put8((uint8_t)readings[i].temperature);
    }
    packet_end();
}

static uint8_t set_chips(uint8_t *setting, uint16_t code, uint8_t codes) {
    if (code >= codes) return STATUS_BAD_VALUE;
    *setting = (uint8_t)code;
    for (uint8_t i = 0; i < triads; i++)
        if (chips[i].state == CHIP_READY) chip_configure(&chips[i], &settings);
    return STATUS_OK;
}

static uint8_t set(uint8_t kind, uint16_t value) {
    if (kind == KIND_SET_RANGE) return set_chips(&settings.range, value, CHIP_RANGES);
    if (kind == KIND_SET_BANDWIDTH) return set_chips(&settings.bandwidth, value, CHIP_BANDWIDTHS);
    if (kind == KIND_SET_RATE) {
        if (value < SLOWEST_HZ || value > FASTEST_HZ) return STATUS_BAD_VALUE;
        rate_hz = value;
    } else {
        if (value >= TRIGGER_MODES) return STATUS_BAD_VALUE;
        trigger = (uint8_t)value;
        hal_trigger_drive(trigger == TRIGGER_LEAD ? HAL_TRIGGER_LOW : HAL_TRIGGER_INPUT);
    }
    return STATUS_OK;
}

static uint8_t obey(const packet_command *command) {
    if (command->version != PACKET_VERSION) return STATUS_WRONG_VERSION;
    if (command->kind < KIND_DESCRIBE || command->kind > KIND_SET_TRIGGER) return STATUS_UNKNOWN_COMMAND;
    if (command->length != (command->kind >= KIND_SET_RANGE ? 2 : 0)) return STATUS_BAD_VALUE;
    if (command->kind >= KIND_SET_RANGE) return streaming ? STATUS_STREAMING : set(command->kind, command->value);
    if (command->kind == KIND_STOP) streaming = false;
    if (command->kind == KIND_START && !streaming) {
        if (!present()) return STATUS_NO_SENSOR;
        pace_start(rate_hz, trigger);
        streaming = true;
    }
    return STATUS_OK;
}

static void answer(const packet_command *command) {
    uint8_t status = obey(command);
    if (!packet_begin(KIND_ACK, 2, true)) return;
    packet_put8(command->kind);
    packet_put8(status);
    packet_end();
    if (status == STATUS_OK && (command->kind == KIND_DESCRIBE || command->kind == KIND_START)) describe(true);
}

void board_start(const board_layout *board) {
    layout = board;
    triads = board->triads < BOARD_MAX_TRIADS ? board->triads : BOARD_MAX_TRIADS;
    settings.spi = board->spi;
    hal_trigger_drive(HAL_TRIGGER_INPUT);
    for (uint8_t i = 0; i < triads; i++) chips[i].index = i;
    /* Long enough to power up, reset and set up, so that the first description is true. */
    for (uint32_t start = hal_micros(); hal_micros() - start < 2 * CHIP_RESET_US;) revive_one();
}

void board_poll(void) {
    packet_command command;
    uint16_t due = streaming ? pace_due() : 0;
    if (due) {
        sequence = (uint16_t)(sequence + due); /* lost samples leave a gap for the host to count */
        sample();
        if (sequence % SAMPLES_A_DESCRIPTION == 0) describe(false);
    }
    if (due || !streaming) revive_one();
    packet_send();
    /* An acknowledgement that comes back, as from a terminal that echoes, must not be answered. */
    if (packet_receive(&command) && command.kind < KIND_ACK) answer(&command);
}
