// What sets the simulated radios apart, the options that a test gives them, and their log.
#pragma once

#include <SoapySDR/Types.hpp>

#include <cstddef>
#include <fstream>
#include <iomanip>
#include <mutex>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace sim {

struct Stage {
    std::string name;
    SoapySDR::Range range;
    double initial = 0;
    // The dB for each unit of its setting.
    double slope = 1;
};

struct Model {
    int adcBits = 12;
    // The ADC runs this many times faster than the stream, and a filter follows it.
    int oversampling = 1;
    // As a share of full scale.
    double dcSpike = 0;

    // The rest is for `driver=sim`. Over a stand-in, the real driver knows it.
    std::string label;
    std::string format = "CS16";
    // The argument that tells two apart.
    std::string identity = "serial";
    std::size_t mtu = 2040;
    std::size_t queueBuffers = 128;
    bool hasTimestamps = true;
    bool reportsOverflows = true;
    bool acknowledgesBursts = false;
    // If it has one, the rate is this clock over a whole number.
    double clock = 0;
    // As listed. Any is taken.
    double widestFilter = 56e6;
    SoapySDR::Range tuning = {70e6, 6e9};
    std::vector<Stage> rxStages = {{"PGA", {0, 73, 1}, 30}};
    std::vector<Stage> txStages = {{"PGA", {0, 89.75, 0.25}, 30}};
};

inline Model modelNamed(const std::string &name) {
    Model model;
    model.label = "Simulated " + name;
    if (name == "hackrf") {
        model.adcBits = 8;
        model.dcSpike = 0.04;
        model.format = "CS8";
        model.mtu = 131072;
        model.queueBuffers = 15;
        model.hasTimestamps = false;
        model.rxStages = {{"LNA", {0, 40, 8}, 16}, {"AMP", {0, 14, 14}}, {"VGA", {0, 62, 2}, 16}};
        model.txStages = {};
    } else if (name == "rtl-sdr") {
        model.adcBits = 8;
        model.oversampling = 4;
        model.dcSpike = 0.005;
    } else if (name == "usrp") {
        model.oversampling = 4;
        model.dcSpike = 0.02;
        model.queueBuffers = 1024;
        model.clock = 61.44e6;
        model.acknowledgesBursts = true;
    } else if (name == "sdrplay") {
        model.tuning = {1e3, 2e9};
        model.rxStages = {{"IFGR", {20, 59}, 50, -1}, {"RFGR", {0, 9}, 0, -7}};
        model.txStages = {};
    } else if (name == "pluto") {
        model.identity = "uri";
        model.widestFilter = 10e6;
        model.hasTimestamps = false;
    } else if (name == "lime") {
        model.reportsOverflows = false;
    } else if (name != "airspy") {
        throw std::runtime_error("no simulated radio is called " + name);
    }
    return model;
}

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

// A line for each call that changes the radio, in the file that the option `log` names.
class Log {
public:
    explicit Log(const Options &options) : file_(options.text("log"), std::ios::app) {}

    template <typename... Words> void note(const std::string &first, const Words &...rest) {
        const std::lock_guard lock(mutex_);
        file_ << std::setprecision(17) << first;
        ((file_ << ' ' << rest), ...);
        file_ << '\n' << std::flush;
    }

private:
    std::mutex mutex_;
    std::ofstream file_;
};

} // namespace sim
