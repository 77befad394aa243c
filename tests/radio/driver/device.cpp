// A SoapySDR driver, `driver=sim`, that behaves as the HackRF, RTL-SDR and UHD drivers do.
// `model.hpp` lists its arguments.

#include "streams.hpp"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <array>
#include <iomanip>
#include <map>
#include <numeric>

namespace sim {
namespace {

constexpr std::array<double, 16> hackRfFilters = {
    1.75e6, 2.5e6, 3.5e6, 5e6, 5.5e6, 6e6, 7e6, 8e6, 9e6, 10e6, 12e6, 14e6, 15e6, 20e6, 24e6, 28e6};
constexpr double usrpClock = 61.44e6;

double hackRfFilterAtMost(double width) {
    const auto *above = std::upper_bound(hackRfFilters.begin() + 1, hackRfFilters.end(), width);
    return *(above - 1);
}

class Radio : public SoapySDR::Device {
public:
    explicit Radio(const SoapySDR::Kwargs &args)
        : options_(args), model_(modelNamed(options_.text("profile"))) {
        if (options_.has("log")) {
            log_.open(options_.text("log"), std::ios::app);
        }
        for (const int direction : {SOAPY_SDR_TX, SOAPY_SDR_RX}) {
            for (const Stage &stage : stages(direction)) {
                side(direction).gains[stage.name] = stage.initial;
            }
        }
    }

    std::string getDriverKey() const override { return model_.driverKey; }
    std::string getHardwareKey() const override { return model_.label; }
    size_t getNumChannels(int direction) const override {
        return stages(direction).empty() ? 0 : 1;
    }
    bool getFullDuplex(int, size_t) const override { return model_.kind == Kind::Usrp; }

    void writeSetting(const std::string &key, const std::string &value) override {
        note("setting", key, value);
    }

    bool hasDCOffsetMode(int direction, size_t) const override {
        return model_.kind == Kind::Usrp && direction == SOAPY_SDR_RX;
    }

    void setDCOffsetMode(int direction, size_t, bool automatic) override {
        side(direction).tuning.removesDc = automatic;
    }

    std::vector<std::string> listAntennas(int direction, size_t) const override {
        if (model_.kind == Kind::Usrp && direction == SOAPY_SDR_RX) {
            return {"TX/RX", "RX2"};
        }
        return {model_.kind == Kind::RtlSdr ? "RX" : "TX/RX"};
    }

    void setAntenna(int direction, size_t, const std::string &name) override {
        note(way(direction), "antenna", name);
    }

    // Gain

    bool hasGainMode(int direction, size_t) const override {
        return model_.kind != Kind::HackRf && direction == SOAPY_SDR_RX;
    }

    void setGainMode(int direction, size_t, bool automatic) override {
        note(way(direction), "agc", automatic);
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

    // The overall gain of a HackRF turns its amplifier on unasked.
    void setGain(int direction, size_t channel, double value) override {
        SoapySDR::Device::setGain(direction, channel, value);
        if (model_.kind == Kind::HackRf && value >= (direction == SOAPY_SDR_RX ? 52 : 24)) {
            setGain(direction, channel, "AMP", 14);
        }
    }

    void setGain(int direction, size_t channel, const std::string &name, double value) override {
        const SoapySDR::Range range = getGainRange(direction, channel, name);
        const double step = range.step() > 0 ? range.step() : 1;
        const double taken =
            std::floor(std::clamp(value, range.minimum(), range.maximum()) / step) * step;
        side(direction).gains.at(name) = taken;
        note(way(direction), "gain", name, taken);
    }

    double getGain(int direction, size_t, const std::string &name) const override {
        return side(direction).gains.at(name);
    }

    // Tuning

    std::vector<std::string> listFrequencies(int, size_t) const override {
        if (model_.kind == Kind::RtlSdr) {
            return {"RF", "CORR"};
        }
        return {"RF"};
    }

    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string &name) const override {
        return {name == "CORR" ? SoapySDR::Range(-1000, 1000) : model_.tuning};
    }

    void setFrequency(int direction, size_t, const std::string &name, double value,
                      const SoapySDR::Kwargs &) override {
        if (name == "CORR" && model_.kind == Kind::RtlSdr) {
            correction_ = std::trunc(value);
            return;
        }
        const double reachable =
            std::clamp(value, model_.tuning.minimum(), model_.tuning.maximum());
        if (name != "RF" || (model_.kind == Kind::RtlSdr && reachable != value)) {
            throw std::runtime_error("setFrequency(" + name + ") failed");
        }
        side(direction).tuning.frequency = model_.kind == Kind::Usrp ? reachable : value;
        note(way(direction), "frequency", value);
    }

    double getFrequency(int direction, size_t, const std::string &name) const override {
        return name == "CORR" ? correction_ : side(direction).tuning.frequency;
    }

    // Rate and analog filter

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        if (model_.kind == Kind::RtlSdr) {
            return {{225001, 300000}, {900001, 3200000}};
        }
        SoapySDR::RangeList rates;
        for (int i = 1; i <= (model_.kind == Kind::HackRf ? 20 : 512); ++i) {
            const double rate = model_.kind == Kind::HackRf ? i * 1e6 : usrpClock / i;
            rates.emplace_back(rate, rate);
        }
        return rates;
    }

    // A HackRF echoes any rate, an RTL-SDR throws yet remembers it, and a USRP moves to the
    // nearest.
    void setSampleRate(int direction, size_t, double rate) override {
        Tuning &tuning = side(direction).tuning;
        const bool moves = model_.kind == Kind::Usrp;
        tuning.rate =
            moves ? usrpClock / std::clamp(std::round(usrpClock / rate), 1.0, 512.0) : rate;
        if (model_.kind == Kind::RtlSdr &&
            (rate <= 225e3 || rate > 3.2e6 || (rate > 3e5 && rate <= 9e5))) {
            throw std::runtime_error("setSampleRate failed");
        }
        tuning.bandwidth =
            model_.kind == Kind::HackRf ? hackRfFilterAtMost(0.75 * rate) : tuning.rate;
        note(way(direction), "rate", tuning.rate);
    }

    double getSampleRate(int direction, size_t) const override {
        return side(direction).tuning.rate;
    }

    SoapySDR::RangeList getBandwidthRange(int, size_t) const override {
        if (model_.kind != Kind::HackRf) {
            return {model_.kind == Kind::Usrp ? SoapySDR::Range(0.2e6, 56e6)
                                              : SoapySDR::Range(0, 8e6)};
        }
        SoapySDR::RangeList widths(hackRfFilters.size());
        std::transform(hackRfFilters.begin(), hackRfFilters.end(), widths.begin(),
                       [](double width) { return SoapySDR::Range(width, width); });
        return widths;
    }

    void setBandwidth(int direction, size_t, double width) override {
        Tuning &tuning = side(direction).tuning;
        const double asked = width > 0 ? width : tuning.rate;
        tuning.bandwidth = model_.kind == Kind::HackRf ? hackRfFilterAtMost(asked) : asked;
        note(way(direction), "bandwidth", tuning.bandwidth);
    }

    double getBandwidth(int direction, size_t) const override {
        return side(direction).tuning.bandwidth;
    }

    // Streams

    std::vector<std::string> getStreamFormats(int, size_t) const override {
        return {model_.format, "CF32"};
    }

    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = model_.fullScale;
        return model_.format;
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &, const SoapySDR::Kwargs &) override {
        note(way(direction), "format", format);
        if (direction == SOAPY_SDR_TX && model_.kind != Kind::RtlSdr) {
            tx_ = std::make_unique<TxStream>(model_, options_, format);
            return reinterpret_cast<SoapySDR::Stream *>(tx_.get());
        }
        if (direction == SOAPY_SDR_TX || format != model_.format) {
            throw std::runtime_error(
                "setupStream: only reception in the native format is simulated");
        }
        rx_ = std::make_unique<RxStream>(model_, options_);
        return reinterpret_cast<SoapySDR::Stream *>(rx_.get());
    }

    void closeStream(SoapySDR::Stream *) override {}
    size_t getStreamMTU(SoapySDR::Stream *) const override { return model_.mtu; }

    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (transmits(stream)) {
            tx_->activate(tuningOf(SOAPY_SDR_TX));
            note("tx", "start");
        } else {
            note("rx", "start", rx_->activate(tuningOf(SOAPY_SDR_RX)));
        }
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        if (transmits(stream)) {
            note("tx", tx_->deactivate() ? "stop inside a burst" : "stop");
        } else {
            rx_->deactivate();
            note("rx", "stop");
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

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &, long long &,
                         long timeoutUs) override {
        return transmits(stream) ? tx_->status(seconds(timeoutUs)) : SOAPY_SDR_NOT_SUPPORTED;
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
        const auto &gains = side(direction).gains;
        tuning.gain =
            std::accumulate(gains.begin(), gains.end(), 0.0,
                            [](double sum, const auto &stage) { return sum + stage.second; });
        tuning.frequency *= 1 + (options_.number("ppm", 0) - correction_) * 1e-6;
        return tuning;
    }

    template <typename... Words> void note(const char *first, const Words &...rest) {
        const std::lock_guard lock(logMutex_);
        log_ << std::setprecision(17) << first;
        ((log_ << ' ' << rest), ...);
        log_ << '\n' << std::flush;
    }

    Options options_;
    Model model_;
    std::array<Side, 2> sides_;
    double correction_ = 0;
    std::unique_ptr<RxStream> rx_;
    std::unique_ptr<TxStream> tx_;
    std::mutex logMutex_;
    std::ofstream log_;
};

SoapySDR::KwargsList findRadios(const SoapySDR::Kwargs &args) {
    const Options options(args);
    const std::string profile = options.text("profile", "hackrf");
    SoapySDR::KwargsList found;
    for (int i = 1; i <= static_cast<int>(options.number("count", 1)); ++i) {
        const std::string serial = "000" + std::to_string(i);
        if (options.text("serial", serial) == serial) {
            found.push_back(
                {{"profile", profile}, {"serial", serial}, {"label", modelNamed(profile).label}});
        }
    }
    return found;
}

SoapySDR::Device *makeRadio(const SoapySDR::Kwargs &args) { return new Radio(args); }

const SoapySDR::Registry registration("sim", &findRadios, &makeRadio, SOAPY_SDR_ABI_VERSION);

} // namespace
} // namespace sim
