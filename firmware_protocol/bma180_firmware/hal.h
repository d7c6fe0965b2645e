/* All that a port must supply. The core calls nothing else outside the C library's memmove. */
#ifndef BMA180_HAL_H
#define BMA180_HAL_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A free-running count of microseconds. It may wrap. */
uint32_t hal_micros(void);

/* One bus transaction with a chip, counted from 0. A chip that does not answer may read as anything. */
void hal_chip_read(uint8_t chip, uint8_t first_register, uint8_t *values, uint8_t count);
void hal_chip_write(uint8_t chip, uint8_t address, uint8_t value);

/* The link to the host. Neither call may block: read gives -1 when empty, write the bytes it took. */
int hal_serial_read(void);
uint16_t hal_serial_write(const uint8_t *bytes, uint16_t count);

/* The shared trigger line. It is an input until the board is told to lead. */
typedef enum { HAL_TRIGGER_INPUT, HAL_TRIGGER_LOW, HAL_TRIGGER_HIGH } hal_trigger_level;
void hal_trigger_drive(hal_trigger_level level);

/* The latest rising edge on the line, as an interrupt recorded it, copied atomically. */
typedef struct {
    uint32_t time_us;
    uint32_t previous_width_us; /* of the pulse before this edge */
} hal_edge;
hal_edge hal_trigger_edge(void);

#ifdef __cplusplus
}
#endif
#endif
