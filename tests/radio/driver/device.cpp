// A SoapySDR driver, `driver=sim`, for the radios whose real drivers the tests cannot run, and for
// faults and pacing that must be exact. Beside those of `air.hpp`, its arguments are:
//
// - profile: usrp, pluto, lime, sdrplay, or hackrf for a receiver with a HackRF's buffers
// - count: how many such radios are attached
// - paced: run by the clock, and overflow when served late
// - frozen: work out one playing of the file beforehand, so that streaming costs little
// - short: read and write fewer samples than asked, and sometimes time out
// - overflow_at: the sample at which to lose `overflow_loss` samples
// - stall_at: the sample at which a receiver falls silent until it is restarted, or a transmitter
//   for `stall` seconds
// - unplug_at: the sample at which to fall silent for ever
// - no_acks: a USRP whose acknowledgements of bursts get lost
// - underflow_at: the transmitted sample at which to report an underflow

#include "streams.hpp"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <array>
#include <map>

namespace sim {
namespace {

class Radio : public SoapySDR::Device {
public:
    explicit Radio(const SoapySDR::Kwargs &args)
        : options_(args), model_(modelNamed(options_.text("profile"))), log_(options_) {
        for (const int direction : {SOAPY_SDR_TX, SOAPY_SDR_RX}) {
            for (const Stage &stage : stages(direction)) {
                side(direction).gains[stage.name] = stage.initial;
            }
        }
    }

    std::string getDriverKey() const override { return "sim"; }
    std::string getHardwareKey() const override { return model_.label; }
    size_t getNumChannels(int direction) const override {
        return stages(direction).empty() ? 0 : 1;
    }
    bool getFullDuplex(int, size_t) const override { return true; }

    void writeSetting(const std::string &key, const std::string &value) override {
        log_.note("setting", key, value);
    }

    bool hasDCOffsetMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX; }

    void setDCOffsetMode(int direction, size_t, bool automatic) override {
        side(direction).tuning.removesDc = automatic;
        log_.note(way(direction), "dc correction", automatic);
    }

    std::vector<std::string> listAntennas(int, size_t) const override { return {"TX/RX"}; }

    void setAntenna(int direction, size_t, const std::string &name) override {
        log_.note(way(direction), "antenna", name);
    }

    // Gain

    bool hasGainMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX; }

    void setGainMode(int direction, size_t, bool automatic) override {
        log_.note(way(direction), "agc", automatic);
    }

    std::vector<std::string> listGains(int direction, size_t) const override {
        std::vector<std::string> names(stages(direction).size());
        std::transform(stages(direction).begin(), stages(direction).end(), names.begin(),
                       [](const Stage &stage) { return stage.name; });
        return names;
    }

    SoapySDR::Range getGainRange(int direction, size_t, const std::string &name) const override {
        const auto &all = stages(direction);
        const auto found = std::find_if(all.begin(), all.end(),
                                        [&](const Stage &stage) { return stage.name == name; });
        return found == all.end() ? SoapySDR::Range() : found->range;
    }

    using SoapySDR::Device::setGain;

    void setGain(int direction, size_t channel, const std::string &name, double value) override {
        const SoapySDR::Range range = getGainRange(direction, channel, name);
        const double step = range.step() > 0 ? range.step() : 1;
        const double taken =
            std::floor(std::clamp(value, range.minimum(), range.maximum()) / step) * step;
        side(direction).gains.at(name) = taken;
        log_.note(way(direction), "gain", name, taken);
    }

    double getGain(int direction, size_t, const std::string &name) const override {
        return side(direction).gains.at(name);
    }

    // Tuning

    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }

    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string &) const override {
        return {model_.tuning};
    }

    void setFrequency(int direction, size_t, const std::string &, double value,
                      const SoapySDR::Kwargs &) override {
        side(direction).tuning.frequency =
            std::clamp(value, model_.tuning.minimum(), model_.tuning.maximum());
        log_.note(way(direction), "frequency", value);
    }

    double getFrequency(int direction, size_t, const std::string &) const override {
        return side(direction).tuning.frequency;
    }

    // Rate and analog filter

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        if (model_.clock == 0) {
            return {{1e6, 20e6}};
        }
        SoapySDR::RangeList rates;
        for (int i = 1; i <= 512; ++i) {
            rates.emplace_back(model_.clock / i, model_.clock / i);
        }
        return rates;
    }

    // A USRP moves to the nearest rate that its clock divides to.
    void setSampleRate(int direction, size_t, double rate) override {
        Tuning &tuning = side(direction).tuning;
        const double divisor = std::clamp(std::round(model_.clock / rate), 1.0, 512.0);
        tuning.rate = model_.clock == 0 ? rate : model_.clock / divisor;
        log_.note(way(direction), "rate", tuning.rate);
        if (direction == SOAPY_SDR_TX) {
            Air::shared()->expect(true);
        }
    }

    double getSampleRate(int direction, size_t) const override {
        return side(direction).tuning.rate;
    }

    SoapySDR::RangeList getBandwidthRange(int, size_t) const override {
        return {{0.2e6, model_.widestFilter}};
    }

    void setBandwidth(int direction, size_t, double width) override {
        side(direction).tuning.bandwidth = width;
        log_.note(way(direction), "bandwidth", width);
    }

    double getBandwidth(int direction, size_t) const override {
        return side(direction).tuning.bandwidth;
    }

    // Streams

    std::vector<std::string> getStreamFormats(int, size_t) const override {
        return {model_.format};
    }

    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = model_.format == "CS8" ? 128 : 32768;
        return model_.format;
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &, const SoapySDR::Kwargs &) override {
        log_.note(way(direction), "open", format);
        if (format != model_.format) {
            throw std::runtime_error("setupStream: only the native format is simulated");
        }
        if (direction == SOAPY_SDR_TX) {
            tx_ = std::make_unique<TxStream>(model_, options_);
            return reinterpret_cast<SoapySDR::Stream *>(tx_.get());
        }
        rx_ = std::make_unique<RxStream>(model_, options_);
        return reinterpret_cast<SoapySDR::Stream *>(rx_.get());
    }

    void closeStream(SoapySDR::Stream *stream) override {
        log_.note(transmits(stream) ? "tx" : "rx", "close");
    }

    size_t getStreamMTU(SoapySDR::Stream *) const override { return model_.mtu; }

    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (transmits(stream)) {
            tx_->activate(tuningOf(SOAPY_SDR_TX));
            log_.note("tx", "start");
        } else {
            log_.note("rx", "start", rx_->activate(tuningOf(SOAPY_SDR_RX)));
        }
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        if (transmits(stream)) {
            log_.note("tx", tx_->deactivate() ? "stop inside a burst" : "stop");
        } else {
            rx_->deactivate();
            log_.note("rx", "stop");
        }
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &flags,
                   long long &timeNs, long timeoutUs) override {
        return rx_->read(tuningOf(SOAPY_SDR_RX), buffers[0], count, flags, timeNs,
                         seconds(timeoutUs));
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &flags,
                    long long, long timeoutUs) override {
        return tx_->write(tuningOf(SOAPY_SDR_TX), buffers[0], count, flags, seconds(timeoutUs));
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &flags, long long &,
                         long timeoutUs) override {
        return transmits(stream) ? tx_->status(flags, seconds(timeoutUs)) : SOAPY_SDR_NOT_SUPPORTED;
    }

private:
    struct Side {
        Tuning tuning;
        std::map<std::string, double> gains;
    };

    static const char *way(int direction) { return direction == SOAPY_SDR_RX ? "rx" : "tx"; }
    static double seconds(long microseconds) { return static_cast<double>(microseconds) * 1e-6; }

    bool transmits(const SoapySDR::Stream *stream) const {
        return static_cast<const void *>(stream) == tx_.get();
    }
    Side &side(int direction) { return sides_.at(static_cast<std::size_t>(direction)); }
    const Side &side(int direction) const { return sides_.at(static_cast<std::size_t>(direction)); }

    const std::vector<Stage> &stages(int direction) const {
        return direction == SOAPY_SDR_RX ? model_.rxStages : model_.txStages;
    }

    // What the hardware does, as against what the driver reports.
    Tuning tuningOf(int direction) const {
        Tuning tuning = side(direction).tuning;
        for (const Stage &stage : stages(direction)) {
            const double weakest = stage.slope < 0 ? stage.range.maximum() : 0;
            tuning.gain += (side(direction).gains.at(stage.name) - weakest) * stage.slope;
        }
        tuning.frequency *= 1 + options_.number("ppm", 0) * 1e-6;
        return tuning;
    }

    Options options_;
    Model model_;
    Log log_;
    std::array<Side, 2> sides_;
    std::unique_ptr<RxStream> rx_;
    std::unique_ptr<TxStream> tx_;
};

SoapySDR::KwargsList findRadios(const SoapySDR::Kwargs &args) {
    const Options options(args);
    const std::string profile = options.text("profile", "usrp");
    const Model model = modelNamed(profile);
    SoapySDR::KwargsList found;
    for (int i = 1; i <= static_cast<int>(options.number("count", 1)); ++i) {
        const std::string name = "000" + std::to_string(i);
        if (options.text(model.identity, name) == name) {
            found.push_back({{"profile", profile}, {model.identity, name}, {"label", model.label}});
        }
    }
    return found;
}

SoapySDR::Device *makeRadio(const SoapySDR::Kwargs &args) { return new Radio(args); }

const SoapySDR::Registry registration("sim", &findRadios, &makeRadio, SOAPY_SDR_ABI_VERSION);

} // namespace
} // namespace sim
