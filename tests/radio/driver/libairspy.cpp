// A stand-in for libairspy and an Airspy R2, under the real SoapySDR driver. `board.hpp` lists its
// options.

#include "board.hpp"

#include <libairspy/airspy.h>

struct airspy_device : sim::Board {
    airspy_device(const sim::Options &options, int) : Board(options, sim::modelNamed("airspy")) {
        set("rate", 10e6);
    }

    airspy_sample_type type = AIRSPY_SAMPLE_FLOAT32_IQ;
};

namespace {

constexpr std::array<std::uint32_t, 2> rates = {10000000, 2500000};
constexpr std::size_t transferSamples = sim::Board::transferSamples / 2;

std::deque<airspy_device> &devices() { return sim::Board::attached<airspy_device>("airspy"); }

} // namespace

void airspy_lib_version(airspy_lib_version_t *version) { *version = {1, 0, 10}; }

int airspy_list_devices(std::uint64_t *serials, int room) {
    const int count = std::min(room, static_cast<int>(devices().size()));
    for (int i = 0; i < count; ++i) {
        serials[i] = static_cast<std::uint64_t>(i) + 1;
    }
    return count;
}

int airspy_open_sn(airspy_device **device, std::uint64_t serial) {
    *device = &devices().at(serial - 1);
    return (*device)->open() ? 0 : AIRSPY_ERROR_NOT_FOUND;
}

int airspy_open(airspy_device **device) { return airspy_open_sn(device, 1); }

int airspy_close(airspy_device *device) {
    device->close();
    return 0;
}

// With no room, it gives their number.
int airspy_get_samplerates(airspy_device *, std::uint32_t *into, std::uint32_t room) {
    *into = rates.size();
    std::copy_n(rates.begin(), std::min<std::size_t>(room, rates.size()), into);
    return 0;
}

int airspy_set_samplerate(airspy_device *device, std::uint32_t rate) {
    const bool listed = std::find(rates.begin(), rates.end(), rate) != rates.end();
    return listed ? device->set("rate", rate) : AIRSPY_ERROR_LIBUSB;
}

int airspy_set_sample_type(airspy_device *device, airspy_sample_type type) {
    device->type = type;
    return 0;
}

int airspy_set_freq(airspy_device *device, std::uint32_t hz) {
    return device->set("frequency", hz);
}
int airspy_set_lna_agc(airspy_device *device, std::uint8_t on) {
    return device->set("lna agc", on);
}
int airspy_set_mixer_agc(airspy_device *device, std::uint8_t on) { return device->set("agc", on); }
int airspy_set_packing(airspy_device *device, std::uint8_t on) { return device->set("packed", on); }
int airspy_set_rf_bias(airspy_device *device, std::uint8_t on) {
    return device->set("bias tee", on);
}

int airspy_set_lna_gain(airspy_device *device, std::uint8_t gain) {
    return device->set("rx gain LNA", gain);
}

int airspy_set_mixer_gain(airspy_device *device, std::uint8_t gain) {
    return device->set("rx gain MIX", gain);
}

int airspy_set_vga_gain(airspy_device *device, std::uint8_t gain) {
    return device->set("rx gain VGA", gain);
}

int airspy_start_rx(airspy_device *device, airspy_sample_block_cb_fn callback, void *context) {
    const auto deliver = [=](auto &codes) {
        airspy_transfer transfer = {device,          context, codes.data(),
                                    transferSamples, 0,       device->type};
        callback(&transfer);
    };
    return device->start("rx", [=] {
        if (device->type == AIRSPY_SAMPLE_INT16_IQ) {
            device->receive<std::int16_t>(transferSamples, 32768, deliver);
        } else {
            device->receive<float>(transferSamples, 1, deliver);
        }
    });
}

int airspy_stop_rx(airspy_device *device) { return device->stop(); }
int airspy_is_streaming(airspy_device *device) { return device->isStreaming() ? 1 : 0; }
