#include "pace.h"

#include <stdbool.h>

#include "hal.h"

enum { SHORT_US = 40, LONG_US = 300, LONG_IF_OVER_US = 170 };

static uint16_t rate, spare, pulse;
static uint8_t mode;
static bool on_pulse; /* whether the sample in hand was taken at its pulse */
static uint32_t period_us, due_us, sampled_us, edge_us;

/* The microseconds that the rate does not divide are spread over the second. */
static void advance(void) {
    due_us += period_us;
    spare = (uint16_t)(spare + (uint16_t)(1000000UL - period_us * rate));
    if (spare >= rate) {
        spare = (uint16_t)(spare - rate);
        due_us++;
    }
}

static void wait_after_edge(uint32_t width_us) {
    while (hal_micros() - edge_us < width_us) {
    }
}

static bool ends_second(void) { return pulse == rate - 1; }

static uint16_t due_by_clock(void) {
    uint32_t now = hal_micros();
    uint16_t count = 0;
    for (; (int32_t)(now - due_us) >= 0; count++) advance();
    if (count) sampled_us = now;
    return count;
}

static uint16_t due_as_leader(void) {
    uint16_t count = due_by_clock();
    if (count == 0) return 0;
    pulse = (uint16_t)((pulse + count) % rate);
    /* After a lost sample, a missing pulse tells the followers that their count is wrong. */
    on_pulse = count == 1;
    if (!on_pulse) return count;
    hal_trigger_drive(HAL_TRIGGER_HIGH);
    edge_us = hal_micros();
    wait_after_edge(SHORT_US);
    if (!ends_second()) hal_trigger_drive(HAL_TRIGGER_LOW);
    return count;
}

/* Only an edge one period after the last counts. That rejects noise, and a leader at another rate. */
static bool heard_pulse(void) {
    hal_edge edge = hal_trigger_edge();
    uint32_t interval = edge.time_us - edge_us;
    if (interval == 0) return false;
    edge_us = edge.time_us;
    if (interval < period_us - period_us / 4 || interval > period_us + period_us / 4) {
        pulse = PACE_NO_PULSE;
        return false;
    }
    if (edge.previous_width_us > LONG_IF_OVER_US)
        pulse = 0;
    else if (pulse != PACE_NO_PULSE)
        pulse = ends_second() ? PACE_NO_PULSE : (uint16_t)(pulse + 1);
    return true;
}

static uint16_t due_as_follower(void) {
    if (!heard_pulse()) {
        uint16_t count = due_by_clock();
        if (count) pulse = PACE_NO_PULSE;
        return count;
    }
    due_us = edge_us + period_us + period_us / 4;
    if (hal_micros() - sampled_us < period_us / 2) return 0; /* its own clock has just served */
    wait_after_edge(SHORT_US);                               /* as the leader does */
    sampled_us = hal_micros();
    on_pulse = sampled_us - edge_us < period_us / 4;
    return 1;
}

void pace_start(uint16_t rate_hz, uint8_t trigger) {
    rate = rate_hz;
    mode = trigger;
    period_us = 1000000UL / rate;
    spare = 0;
    sampled_us = hal_micros();
    due_us = sampled_us + period_us;
    edge_us = hal_trigger_edge().time_us;
    /* A leader starts just before the long pulse, so that waiting followers lock at once. */
    pulse = mode == TRIGGER_LEAD ? (uint16_t)(rate - 3) : PACE_NO_PULSE;
}

uint16_t pace_due(void) {
    return mode == TRIGGER_LEAD ? due_as_leader() : mode == TRIGGER_FOLLOW ? due_as_follower() : due_by_clock();
}

uint16_t pace_sampled(void) {
    if (!on_pulse) return PACE_NO_PULSE;
    if (mode == TRIGGER_LEAD && ends_second()) {
        wait_after_edge(LONG_US);
        hal_trigger_drive(HAL_TRIGGER_LOW);
    }
    return pulse;
}
