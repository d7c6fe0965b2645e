#include "packet.h"

#include <string.h>

#include "hal.h"

enum { SYNC_1 = 0xB1, SYNC_2 = 0x80, HEADER = 6, ENVELOPE = HEADER + 2, LONGEST_COMMAND = 8 };
enum { QUEUE = 512, KEPT_FOR_ANSWERS = 232 /* an acknowledgement and a description of 16 triads */ };

static uint8_t queue[QUEUE];
static uint16_t queue_start, queued, queue_crc;
static uint8_t inbox[ENVELOPE + LONGEST_COMMAND], received;

/* CRC-16/CCITT-FALSE, a byte at a time without a table. */
static uint16_t crc_add(uint16_t crc, uint8_t byte) {
    uint16_t x = (uint16_t)(crc >> 8 ^ byte);
    x ^= (uint16_t)(x >> 4);
    return (uint16_t)(crc << 8 ^ x << 12 ^ x << 5 ^ x);
}

static uint16_t word_at(const uint8_t *bytes) { return (uint16_t)(bytes[0] | (uint16_t)bytes[1] << 8); }

static void discard(uint8_t count) {
    received = (uint8_t)(received - count);
    memmove(inbox, inbox + count, received);
}

static bool header_is_sound(void) {
    return inbox[0] == SYNC_1 && inbox[1] == SYNC_2 && (inbox[2] ^ inbox[3] ^ inbox[4] ^ inbox[5]) == 0xFF &&
           inbox[4] <= LONGEST_COMMAND;
}

static bool crc_is_sound(uint8_t end) {
    uint16_t crc = 0xFFFF;
    for (uint8_t i = 2; i < end; i++) crc = crc_add(crc, inbox[i]);
    return crc == word_at(inbox + end);
}

bool packet_receive(packet_command *command) {
    /* The count bounds the time that a flood of noise can take from sampling. */
    for (uint8_t steps = 0; steps < 32; steps++) {
        if (received >= HEADER && !header_is_sound()) {
            discard(1);
        } else if (received < HEADER || received < ENVELOPE + inbox[4]) {
            int byte = hal_serial_read();
            if (byte < 0) break;
            inbox[received++] = (uint8_t)byte;
        } else if (!crc_is_sound((uint8_t)(HEADER + inbox[4]))) {
            discard(1);
        } else {
            *command = (packet_command){inbox[2], inbox[3], inbox[4], word_at(inbox + HEADER)};
            discard((uint8_t)(ENVELOPE + command->length));
            return true;
        }
    }
    return false;
}

bool packet_begin(uint8_t kind, uint8_t length, bool answer) {
    if (queued + ENVELOPE + length > (answer ? QUEUE : QUEUE - KEPT_FOR_ANSWERS)) return false;
    packet_put8(SYNC_1);
    packet_put8(SYNC_2);
    queue_crc = 0xFFFF;
    packet_put8(PACKET_VERSION);
    packet_put8(kind);
    packet_put8(length);
    packet_put8((uint8_t)(PACKET_VERSION ^ kind ^ length ^ 0xFF));
    return true;
}

void packet_put8(uint8_t value) {
    queue[(queue_start + queued++) % QUEUE] = value;
    queue_crc = crc_add(queue_crc, value);
}

void packet_put16(uint16_t value) {
    packet_put8((uint8_t)value);
    packet_put8((uint8_t)(value >> 8));
}

void packet_put32(uint32_t value) {
    packet_put16((uint16_t)value);
    packet_put16((uint16_t)(value >> 16));
}

void packet_end(void) { packet_put16(queue_crc); }

void packet_send(void) {
    uint16_t count = (uint16_t)(QUEUE - queue_start);
    if (queued < count) count = queued;
    if (count == 0) return;
    count = hal_serial_write(queue + queue_start, count);
    queue_start = (uint16_t)((queue_start + count) % QUEUE);
    queued = (uint16_t)(queued - count);
}
