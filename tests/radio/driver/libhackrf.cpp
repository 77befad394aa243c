// A stand-in for libhackrf, under the real SoapySDR driver. `board.hpp` lists its options.

#include "board.hpp"

#include <libhackrf/hackrf.h>

#include <cstdio>

struct hackrf_device : sim::Board {
    hackrf_device(const sim::Options &options, int index)
        : Board(options, sim::modelNamed("hackrf")), serial(static_cast<std::uint32_t>(index) + 1) {
    }

    // The firmware switches the RF amplifier and the bias tee off whenever it stops.
    int halt() {
        const int status = stop();
        hackrf_set_amp_enable(this, 0);
        hackrf_set_antenna_enable(this, 0);
        return status;
    }

    std::uint32_t serial;
};

namespace {

constexpr std::size_t transferBytes = 2 * sim::Board::transferSamples;
constexpr std::array<std::uint32_t, 16> filters = {
    1750000, 2500000,  3500000,  5000000,  5500000,  6000000,  7000000,  8000000,
    9000000, 10000000, 12000000, 14000000, 15000000, 20000000, 24000000, 28000000};

std::deque<hackrf_device> &devices() { return sim::Board::attached<hackrf_device>("hackrf"); }

hackrf_transfer transferOf(hackrf_device *device, std::vector<std::int8_t> &codes, void *context) {
    const auto bytes = static_cast<int>(codes.size());
    return {device, reinterpret_cast<std::uint8_t *>(codes.data()), bytes, bytes, context, context};
}

} // namespace

int hackrf_init() { return 0; }
int hackrf_exit() { return 0; }
const char *hackrf_error_name(hackrf_error) { return "USB error"; }
const char *hackrf_board_id_name(hackrf_board_id) { return "HackRF One"; }

hackrf_device_list_t *hackrf_device_list() {
    auto *list = new hackrf_device_list_t();
    list->devicecount = static_cast<int>(devices().size());
    return list;
}

void hackrf_device_list_free(hackrf_device_list_t *list) { delete list; }

int hackrf_device_list_open(hackrf_device_list_t *, int index, hackrf_device **device) {
    hackrf_device &wanted = devices().at(static_cast<std::size_t>(index));
    if (!wanted.open()) {
        return sim::Board::usbError;
    }
    *device = &wanted;
    return 0;
}

int hackrf_open_by_serial(const char *serial, hackrf_device **device) {
    return hackrf_device_list_open(nullptr, std::stoi(serial, nullptr, 16) - 1, device);
}

int hackrf_close(hackrf_device *device) {
    device->close();
    return 0;
}

int hackrf_board_id_read(hackrf_device *, std::uint8_t *id) {
    *id = 2;
    return 0;
}

int hackrf_version_string_read(hackrf_device *, char *version, std::uint8_t length) {
    return std::snprintf(version, length, "stand-in") < 0 ? HACKRF_ERROR_OTHER : 0;
}

int hackrf_board_partid_serialno_read(hackrf_device *device, read_partid_serialno_t *numbers) {
    *numbers = {{0, 0}, {0, 0, 0, device->serial}};
    return 0;
}

int hackrf_si5351c_read(hackrf_device *, std::uint16_t, std::uint16_t *value) {
    *value = 0;
    return 0;
}

std::uint32_t hackrf_compute_baseband_filter_bw(std::uint32_t width) {
    return *(std::upper_bound(filters.begin() + 1, filters.end(), width) - 1);
}

std::uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(std::uint32_t width) {
    return hackrf_compute_baseband_filter_bw(width - 1);
}

int hackrf_set_baseband_filter_bandwidth(hackrf_device *device, std::uint32_t width) {
    return device->set("bandwidth", hackrf_compute_baseband_filter_bw(width));
}

// Any rate is taken, and it resets the filter.
int hackrf_set_sample_rate(hackrf_device *device, double rate) {
    device->set("rate", rate);
    return hackrf_set_baseband_filter_bandwidth(device, static_cast<std::uint32_t>(0.75 * rate));
}

int hackrf_set_freq(hackrf_device *device, std::uint64_t frequency) {
    return device->set("frequency", static_cast<double>(frequency));
}

int hackrf_set_amp_enable(hackrf_device *device, std::uint8_t on) {
    device->set("rx gain AMP", on != 0 ? 14 : 0);
    return device->set("tx gain AMP", on != 0 ? 14 : 0);
}

int hackrf_set_antenna_enable(hackrf_device *device, std::uint8_t on) {
    return device->set("bias tee", on);
}

int hackrf_set_lna_gain(hackrf_device *device, std::uint32_t gain) {
    return gain > 40 ? HACKRF_ERROR_INVALID_PARAM : device->set("rx gain LNA", gain & ~7U);
}

int hackrf_set_vga_gain(hackrf_device *device, std::uint32_t gain) {
    return gain > 62 ? HACKRF_ERROR_INVALID_PARAM : device->set("rx gain VGA", gain & ~1U);
}

int hackrf_set_txvga_gain(hackrf_device *device, std::uint32_t gain) {
    // This is the first sign that it will transmit, and comes before any receiver starts.
    if (device->get("rate") == 0) {
        sim::Air::shared()->expect(true);
    }
    return gain > 47 ? HACKRF_ERROR_INVALID_PARAM : device->set("tx gain VGA", gain);
}

int hackrf_is_streaming(hackrf_device *device) {
    return device->isStreaming() ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED;
}

int hackrf_start_rx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) {
    return device->start("rx", [=] {
        device->receive<std::int8_t>(sim::Board::transferSamples, 128, [&](auto &codes) {
            hackrf_transfer transfer = transferOf(device, codes, context);
            callback(&transfer);
        });
    });
}

int hackrf_stop_rx(hackrf_device *device) { return device->halt(); }

// Four transfers are in flight. Each is refilled once it has left, and stopping drops the rest.
int hackrf_start_tx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) {
    const auto fill = [=] {
        std::vector<std::int8_t> codes(transferBytes);
        hackrf_transfer transfer = transferOf(device, codes, context);
        callback(&transfer);
        return codes;
    };
    std::deque inFlight{fill(), fill(), fill(), fill()};
    return device->start("tx", [=]() mutable {
        sim::Antenna antenna(device->options, device->tuning("tx"));
        const auto silent = [](std::int8_t code) { return code == 0; };
        bool insideFrame = false;
        while (device->transfer(sim::Board::transferSamples)) {
            // A late host makes the driver put a buffer of zeros into a frame. Leaving that out
            // keeps a loaded machine from costing frames, and the driver still reports the
            // underflow.
            const std::vector<std::int8_t> &codes = inFlight.front();
            if (!insideFrame || !std::all_of(codes.begin(), codes.end(), silent)) {
                antenna.radiate(
                    sim::decode(codes.data(), codes.size() / 2, 128, device->tuning("tx")));
                insideFrame = !std::all_of(codes.end() - 16, codes.end(), silent);
            }
            inFlight.pop_front();
            inFlight.push_back(fill());
        }
    });
}

int hackrf_stop_tx(hackrf_device *device) { return device->halt(); }
