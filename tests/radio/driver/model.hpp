// What sets the three simulated radios apart, and the options that a test passes.
#pragma once

#include <SoapySDR/Types.hpp>

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace sim {

enum class Kind : std::uint8_t { HackRf, RtlSdr, Usrp };

struct Stage {
    std::string name;
    SoapySDR::Range range;
    double initial = 0;
};

struct Model {
    Kind kind = Kind::HackRf;
    std::string label;
    std::string driverKey;
    std::string format;
    double fullScale = 128;
    int adcBits = 8;
    // The ADC runs this many times faster than the stream, and a filter follows it.
    int oversampling = 1;
    // As a share of full scale.
    double dcSpike = 0;
    std::size_t mtu = 131072;
    std::size_t queueBuffers = 15;
    // Buffers that the driver has accepted and that stopping the stream throws away.
    std::size_t buffersInFlight = 0;
    SoapySDR::Range tuning;
    std::vector<Stage> rxStages;
    std::vector<Stage> txStages;
};

inline Model modelNamed(const std::string &name) {
    Model model;
    if (name == "hackrf") {
        model.label = "Simulated HackRF One";
        model.driverKey = "HackRF";
        model.format = "CS8";
        model.dcSpike = 0.04;
        model.buffersInFlight = 4;
        model.tuning = {0, 7.25e9};
        model.rxStages = {
            {"LNA", {0, 40, 8}, 16}, {"AMP", {0, 14, 14}, 0}, {"VGA", {0, 62, 2}, 16}};
        model.txStages = {{"VGA", {0, 47, 1}, 0}, {"AMP", {0, 14, 14}, 0}};
    } else if (name == "rtl-sdr") {
        model.kind = Kind::RtlSdr;
        model.label = "Simulated RTL-SDR";
        model.driverKey = "RTLSDR";
        model.format = "CS8";
        model.oversampling = 4;
        model.dcSpike = 0.005;
        model.tuning = {24e6, 1764e6};
        model.rxStages = {{"TUNER", {0, 49.6}, 20}};
    } else if (name == "usrp") {
        model.kind = Kind::Usrp;
        model.label = "Simulated USRP B200";
        model.driverKey = "b200";
        model.format = "CS16";
        model.fullScale = 32768;
        model.adcBits = 12;
        model.oversampling = 4;
        model.dcSpike = 0.02;
        model.mtu = 2040;
        model.queueBuffers = 1024;
        model.tuning = {70e6, 6e9};
        model.rxStages = {{"PGA", {0, 73, 1}, 30}};
        model.txStages = {{"PGA", {0, 89.75, 0.25}, 30}};
    } else {
        throw std::runtime_error("no simulated radio is called " + name);
    }
    return model;
}

// The device arguments. A test can give:
//   profile        hackrf, rtl-sdr or usrp
//   count          how many such radios are attached
//   air            a cf32 file that is on the air; without it, the radio hears this process's
//   transmitter air_rate, air_freq, air_repeat    the file's rate, its centre, and how often it is
//   played loss           dB between the air and the ADC, with every gain at zero noise dBFS at the
//   antenna, with every gain at zero ppm            the error of the receiver's oscillator radiate
//   a cf32 file that gets whatever leaves the antenna log            a file that gets a line for
//   each call that changes the radio paced          run by the clock, and overflow or underflow
//   when served late frozen         work out one playing of the file beforehand, so that streaming
//   costs little short          read and write fewer samples than asked, and sometimes time out
//   overflow_at    the sample at which to lose `overflow_loss` samples
//   stall_at       the sample at which to fall silent until the stream is restarted
//   unplug_at      the sample at which to fall silent for ever
//   underflow_at   the transmitted sample at which to report an underflow
class Options {
public:
    explicit Options(SoapySDR::Kwargs args) : args_(std::move(args)) {}

    [[nodiscard]] bool has(const std::string &key) const { return args_.count(key) != 0; }

    [[nodiscard]] std::string text(const std::string &key, const std::string &fallback = "") const {
        return has(key) ? args_.at(key) : fallback;
    }

    [[nodiscard]] double number(const std::string &key, double fallback) const {
        return has(key) ? std::stod(args_.at(key)) : fallback;
    }

    // A sample index, or one that is never reached.
    [[nodiscard]] long long index(const std::string &key) const {
        return static_cast<long long>(number(key, 1e18));
    }

private:
    SoapySDR::Kwargs args_;
};

} // namespace sim
