/* The firmware's core. A port supplies hal.h, calls board_start once and board_poll for ever. */
#ifndef BMA180_BOARD_H
#define BMA180_BOARD_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BOARD_MAX_TRIADS 16

typedef struct {
    uint8_t id[8];
    bool spi; /* false for I2C */
    uint8_t triads;
    const int32_t (*positions_um)[3]; /* in the board's axes, which are also every chip's */
} board_layout;

/* The layout must outlive the call. */
void board_start(const board_layout *layout);
void board_poll(void);

#ifdef __cplusplus
}
#endif
#endif
