/* An Arduino Uno in simavr, wired to the modelled BMA180s as docs/bma180.md says. It runs the sketch's binary. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_hex.h>

#include "bma180_chips.h"

enum { CPU_HZ = 16000000, FASTEST_SPI_HZ = 10000000, LINE = 1 << 20, CHIPS = 5 };

/* The ATmega328P's registers, as data addresses, and their bits. */
enum { DDRB = 0x24, DDRD = 0x2A, SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E, UCSR0A = 0xC0, UBRR0 = 0xC4 };
enum { SPE = 0x40, DORD = 0x20, MSTR = 0x10, CPOL = 0x08, CPHA = 0x04, SPIF = 0x80, SPI2X = 0x01, U2X0 = 0x02 };

/* Pins 10, 9, 8, 7 and 6. Each port's output register follows its direction register. */
static const struct {
    int direction, bit;
} SELECTS[CHIPS] = {{DDRB, 2}, {DDRB, 1}, {DDRB, 0}, {DDRD, 7}, {DDRD, 6}};

static avr_t *uno;
static uint8_t to_host[LINE], to_board[LINE], shifted_in;
static int sent, commanded, taken;
static bool line_is_full;

static struct {
    int chip, address; /* the chip is negative until the first byte has come */
    bool reading;
} transaction = {-1, 0, false};

double baud; /* as the sketch has set it; Python reads it */

static bool is_selected(int chip) {
    const uint8_t *port = &uno->data[SELECTS[chip].direction];
    return (port[0] & ~port[1]) >> SELECTS[chip].bit & 1;
}

static uint8_t exchange(uint8_t byte) {
    int selected = 0, chip = 0;
    for (int i = 0; i < CHIPS; i++)
        if (is_selected(i)) selected++, chip = i;
    if (selected != 1) {
        misuses++;
        return 0xFF;
    }
    if (transaction.chip != chip) {
        transaction.chip = chip;
        transaction.address = byte & 0x7F;
        transaction.reading = byte & 0x80;
        return 0xFF;
    }
    if (transaction.reading) return model_read(chip, transaction.address++);
    model_write(chip, transaction.address++, byte);
    return 0xFF;
}

static avr_cycle_count_t end_transfer(avr_t *avr, avr_cycle_count_t when, void *unused) {
    avr->data[SPSR] |= SPIF;
    return 0;
}

/* simavr's own SPI takes 100 us a byte and has no modes, so these two stand in for it. */
static void write_spi(avr_t *avr, avr_io_addr_t address, uint8_t byte, void *unused) {
    static const unsigned DIVIDERS[] = {4, 16, 64, 128};
    unsigned divider = DIVIDERS[avr->data[SPCR] & 3] >> (avr->data[SPSR] & SPI2X);
    bool is_mode_3 = (avr->data[SPCR] & (SPE | DORD | MSTR | CPOL | CPHA)) == (SPE | MSTR | CPOL | CPHA);
    bool understood = is_mode_3 && CPU_HZ / divider <= FASTEST_SPI_HZ;
    now = (double)avr->cycle / CPU_HZ;
    misuses += !understood;
    shifted_in = understood ? exchange(byte) : 0xFF;
    avr->data[SPSR] &= (uint8_t)~SPIF;
    avr_cycle_timer_register(avr, 8 * divider, end_transfer, NULL);
}

static uint8_t read_spi(avr_t *avr, avr_io_addr_t address, void *unused) {
    avr->data[SPSR] &= (uint8_t)~SPIF;
    return shifted_in;
}

static void on_serial_byte(avr_irq_t *irq, uint32_t byte, void *unused) {
    if (sent < LINE) to_host[sent++] = (uint8_t)byte;
}

static void on_serial_room(avr_irq_t *irq, uint32_t value, void *unused) { line_is_full = false; }

static void on_serial_full(avr_irq_t *irq, uint32_t value, void *unused) { line_is_full = value; }

static avr_irq_t *serial(int line) { return avr_io_getirq(uno, AVR_IOCTL_UART_GETIRQ('0'), line); }

void bench_build(int triads, const int32_t *positions_um, unsigned seed) { model_build(triads, seed); }

/* Returns 0 if the file holds no program. */
int bench_flash(const char *hex_file) {
    uint32_t size, start, no_flags = 0;
    uint8_t *program = read_ihex_file(hex_file, &size, &start);
    if (!program) return 0;
    uno = avr_make_mcu_by_name("atmega328p");
    avr_init(uno);
    uno->frequency = CPU_HZ;
    avr_loadcode(uno, program, size, start);
    free(program);
    uno->io[AVR_DATA_TO_IO(SPDR)].w.c = write_spi;
    uno->io[AVR_DATA_TO_IO(SPDR)].r.c = read_spi;
    avr_ioctl(uno, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags); /* no echo to the console, and no sleeping */
    avr_irq_register_notify(serial(UART_IRQ_OUTPUT), on_serial_byte, NULL);
    avr_irq_register_notify(serial(UART_IRQ_OUT_XON), on_serial_room, NULL);
    avr_irq_register_notify(serial(UART_IRQ_OUT_XOFF), on_serial_full, NULL);
    return 1;
}

void bench_run(double until) {
    avr_irq_t *input = serial(UART_IRQ_INPUT);
    for (avr_cycle_count_t end = (avr_cycle_count_t)(until * CPU_HZ); uno->cycle < end;) {
        if (taken < commanded && !line_is_full) avr_raise_irq(input, to_board[taken++ % LINE]);
        if (avr_run(uno) != cpu_Running) {
            misuses++;
            break;
        }
        if (transaction.chip >= 0 && !is_selected(transaction.chip)) transaction.chip = -1;
    }
    now = (double)uno->cycle / CPU_HZ;
    int divisor = (uno->data[UBRR0 + 1] << 8 | uno->data[UBRR0]) + 1;
    baud = CPU_HZ / (uno->data[UCSR0A] & U2X0 ? 8.0 : 16.0) / divisor;
}

void bench_boot(void) { bench_run(0.06); }

void bench_write(const uint8_t *bytes, int count) {
    for (int i = 0; i < count; i++) to_board[commanded++ % LINE] = bytes[i];
}

int bench_read(uint8_t *bytes) {
    int count = sent;
    memcpy(bytes, to_host, (size_t)count);
    sent = 0;
    return count;
}
