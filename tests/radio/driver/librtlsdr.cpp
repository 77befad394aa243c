// A stand-in for librtlsdr, under the real SoapySDR driver. Beside those of `board.hpp` it takes
// the option `e4000`, for that tuner in place of the R820T. Every radio has the serial 00000001.

#include "board.hpp"

#include <rtl-sdr.h>

#include <cstring>

struct rtlsdr_dev : sim::Board {
    rtlsdr_dev(const sim::Options &options, int) : Board(options, sim::modelNamed("rtl-sdr")) {}

    // The tuner's gains, in tenths of a dB.
    [[nodiscard]] std::vector<int> gains() const {
        if (options.has("e4000")) {
            return {-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420};
        }
        return {0,   9,   14,  27,  37,  77,  87,  125, 144, 157, 166, 197, 207, 229, 254,
                280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496};
    }
};

namespace {

std::deque<rtlsdr_dev> &devices() { return sim::Board::attached<rtlsdr_dev>("rtl-sdr"); }

void copy(const std::string &text, char *into) {
    if (into != nullptr) {
        std::memcpy(into, text.c_str(), text.size() + 1);
    }
}

} // namespace

std::uint32_t rtlsdr_get_device_count() { return static_cast<std::uint32_t>(devices().size()); }
const char *rtlsdr_get_device_name(std::uint32_t) { return "Generic RTL2832U OEM"; }

int rtlsdr_get_device_usb_strings(std::uint32_t, char *maker, char *product, char *serial) {
    copy("Realtek", maker);
    copy("RTL2838UHIDIR", product);
    copy("00000001", serial);
    return 0;
}

int rtlsdr_get_index_by_serial(const char *serial) {
    return std::string(serial) == "00000001" ? 0 : -3;
}

int rtlsdr_open(rtlsdr_dev_t **device, std::uint32_t index) {
    *device = &devices().at(index);
    return (*device)->open() ? 0 : -6;
}

int rtlsdr_close(rtlsdr_dev_t *device) {
    device->close();
    return 0;
}

rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev_t *device) {
    return device->options.has("e4000") ? RTLSDR_TUNER_E4000 : RTLSDR_TUNER_R820T;
}

int rtlsdr_get_tuner_gains(rtlsdr_dev_t *device, int *into) {
    const std::vector<int> gains = device->gains();
    if (into != nullptr) {
        std::copy(gains.begin(), gains.end(), into);
    }
    return static_cast<int>(gains.size());
}

// An R820T rounds up to its table, and an E4000 refuses what is not in its own.
int rtlsdr_set_tuner_gain(rtlsdr_dev_t *device, int tenths) {
    const std::vector<int> gains = device->gains();
    const int taken = *std::lower_bound(gains.begin(), gains.end() - 1, tenths);
    if (device->options.has("e4000") && taken != tenths) {
        return -1;
    }
    return device->set("rx gain TUNER", taken / 10.0);
}

int rtlsdr_get_tuner_gain(rtlsdr_dev_t *device) {
    return static_cast<int>(std::lround(10 * device->get("rx gain TUNER")));
}

// Counted from the gains that the library starts an E4000 with.
int rtlsdr_set_tuner_if_gain(rtlsdr_dev_t *device, int stage, int tenths) {
    constexpr std::array<int, 7> initial = {0, 6, 0, 0, 0, 9, 9};
    const double change = tenths / 10.0 - initial.at(static_cast<std::size_t>(stage));
    return device->set("rx gain IF" + std::to_string(stage), change);
}

int rtlsdr_set_sample_rate(rtlsdr_dev_t *device, std::uint32_t rate) {
    const bool valid = (rate > 225000 && rate <= 300000) || (rate > 900000 && rate <= 3200000);
    return valid ? device->set("rate", rate) : -22;
}

std::uint32_t rtlsdr_get_sample_rate(rtlsdr_dev_t *device) {
    return static_cast<std::uint32_t>(device->get("rate"));
}

int rtlsdr_set_center_freq(rtlsdr_dev_t *device, std::uint32_t frequency) {
    return frequency < 24000000 || frequency > 2200000000 ? -1
                                                          : device->set("frequency", frequency);
}

std::uint32_t rtlsdr_get_center_freq(rtlsdr_dev_t *device) {
    return static_cast<std::uint32_t>(device->get("frequency"));
}

int rtlsdr_set_freq_correction(rtlsdr_dev_t *device, int ppm) {
    return ppm == rtlsdr_get_freq_correction(device) ? -2 : device->set("correction", ppm);
}

int rtlsdr_get_freq_correction(rtlsdr_dev_t *device) {
    return static_cast<int>(device->get("correction"));
}

int rtlsdr_set_tuner_bandwidth(rtlsdr_dev_t *device, std::uint32_t width) {
    return device->set("bandwidth", width);
}

int rtlsdr_set_tuner_gain_mode(rtlsdr_dev_t *device, int on) { return device->set("manual", on); }
int rtlsdr_set_agc_mode(rtlsdr_dev_t *device, int on) { return device->set("agc", on); }
int rtlsdr_set_bias_tee(rtlsdr_dev_t *device, int on) { return device->set("bias tee", on); }
int rtlsdr_set_direct_sampling(rtlsdr_dev_t *device, int on) { return device->set("direct", on); }
int rtlsdr_set_offset_tuning(rtlsdr_dev_t *device, int on) { return device->set("offset", on); }
int rtlsdr_set_testmode(rtlsdr_dev_t *device, int on) { return device->set("test", on); }

// The driver calls this and then starts the thread that reads, so no cancelling can come between.
int rtlsdr_reset_buffer(rtlsdr_dev_t *device) {
    device->begin("rx");
    return 0;
}

int rtlsdr_read_async(rtlsdr_dev_t *device, rtlsdr_read_async_cb_t callback, void *context,
                      std::uint32_t, std::uint32_t bytes) {
    std::vector<unsigned char> offset(bytes);
    device->receive<std::int8_t>(bytes / 2, 128, [&](const auto &codes) {
        std::transform(codes.begin(), codes.end(), offset.begin(),
                       [](std::int8_t code) { return static_cast<unsigned char>(code + 128); });
        callback(offset.data(), bytes, context);
    });
    return 0;
}

int rtlsdr_cancel_async(rtlsdr_dev_t *device) { return device->stop(); }
