/* The wire protocol's envelope. docs/bma180.md defines it; ../bma180.py is the host's side. */
#ifndef BMA180_PACKET_H
#define BMA180_PACKET_H

#include <stdbool.h>
#include <stdint.h>

#define PACKET_VERSION 1

enum {
    KIND_DESCRIBE = 0x01,
    KIND_START = 0x02,
    KIND_STOP = 0x03,
    KIND_SET_RANGE = 0x04,
    KIND_SET_BANDWIDTH = 0x05,
    KIND_SET_RATE = 0x06,
    KIND_SET_TRIGGER = 0x07,
    KIND_ACK = 0x80,
    KIND_DESCRIPTION = 0x81,
    KIND_SAMPLE = 0x82
};

enum {
    STATUS_OK,
    STATUS_UNKNOWN_COMMAND,
    STATUS_BAD_VALUE,
    STATUS_STREAMING,
    STATUS_NO_SENSOR,
    STATUS_WRONG_VERSION
};

typedef struct {
    uint8_t version, kind, length;
    uint16_t value; /* the payload, if its length is 2 */
} packet_command;

/* True when the bytes received so far complete a command. */
bool packet_receive(packet_command *command);

/* A packet is queued whole or not at all: after a true packet_begin, put `length` bytes, then end it.
   Only an answer may use the end of the queue, so a link that is too slow still takes commands. */
bool packet_begin(uint8_t kind, uint8_t length, bool answer);
void packet_put8(uint8_t value);
void packet_put16(uint16_t value);
void packet_put32(uint32_t value);
void packet_end(void);

/* Hands the link as much of the queue as it will take. */
void packet_send(void);

#endif
