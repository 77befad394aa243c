// A stand-in for the two calls by which the real SoapyUHD reaches a USRP.
//
// A test attaches one by writing options to `attached-usrp`. Beside those of `device.cpp` for
// faults:
//
// - type: b200, or n3xx for an N310

#include "refusing.hpp"
#include "streams.hpp"

namespace sim {
namespace {

std::optional<Options> attached() {
    std::string text;
    if (std::ifstream file("attached-usrp"); !std::getline(file, text)) {
        return std::nullopt;
    }
    return Options(SoapySDR::KwargsFromString(text));
}

// One direction of the board. Its settings may change while another thread streams.
struct Side {
    Side(std::string way, const Options &options, double mostGain)
        : way(std::move(way)), options(options), log(options), mostGain(mostGain) {}

    void set(double Tuning::*field, const std::string &name, double value) {
        const std::lock_guard lock(mutex);
        settings.*field = value;
        log.note(way, name, value);
    }

    Tuning tuning() {
        const std::lock_guard lock(mutex);
        return settings;
    }

    // What the hardware does, as against what it reports.
    Tuning onAir() {
        Tuning actual = tuning();
        actual.frequency *= 1 + options.number("ppm", 0) * 1e-6;
        return actual;
    }

    std::string way;
    Options options;
    Log log;
    double mostGain;
    Model model = modelNamed("usrp");
    std::mutex mutex;
    Tuning settings;
};

class Receiver : public uhd::rx_streamer {
public:
    explicit Receiver(Side &side) : side_(side), stream_(side.model, side.options) {}

    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return side_.model.mtu; }

    void issue_stream_cmd(const uhd::stream_cmd_t &command) override {
        if (command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS) {
            stream_.deactivate();
            side_.log.note("rx", "stop");
        } else {
            side_.log.note("rx", "start", stream_.activate(side_.onAir()));
        }
    }

    // It fills the buffer from several packets. An overflow among them waits for the next call.
    size_t recv(const buffs_type &buffers, size_t wanted, uhd::rx_metadata_t &metadata,
                double timeout, bool) override {
        metadata.reset();
        size_t done = 0;
        while (done < wanted && !overflowed_) {
            int flags = 0;
            long long timeNs = 0;
            void *place = static_cast<std::int16_t *>(buffers[0]) + 2 * done;
            const int count =
                stream_.read(side_.onAir(), place, wanted - done, flags, timeNs, timeout);
            overflowed_ = count == SOAPY_SDR_OVERFLOW;
            if (count < 0) {
                break;
            }
            if (!std::exchange(metadata.has_time_spec, true)) {
                metadata.time_spec = uhd::time_spec_t::from_ticks(timeNs, 1e9);
            }
            done += static_cast<size_t>(count);
        }
        if (done == 0) {
            metadata.error_code = std::exchange(overflowed_, false)
                                      ? uhd::rx_metadata_t::ERROR_CODE_OVERFLOW
                                      : uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
        }
        return done;
    }

private:
    Side &side_;
    RxStream stream_;
    bool overflowed_ = false;
};

// It is on the air from a burst's first sample to its end. Nothing else starts or stops it.
class Transmitter : public uhd::tx_streamer {
public:
    explicit Transmitter(Side &side) : side_(side), stream_(side.model, side.options) {}
    Transmitter(const Transmitter &) = delete;
    Transmitter &operator=(const Transmitter &) = delete;
    ~Transmitter() override {
        if (stream_.deactivate() || inBurst_) {
            side_.log.note("tx", "stop inside a burst");
        }
    }

    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return side_.model.mtu; }

    size_t send(const buffs_type &buffers, size_t count, const uhd::tx_metadata_t &metadata,
                double timeout) override {
        if (!std::exchange(hasSent_, true)) {
            stream_.activate(side_.onAir());
        }
        if (!std::exchange(inBurst_, true)) {
            side_.log.note("tx", "start");
        }
        const int flags = metadata.end_of_burst ? SOAPY_SDR_END_BURST : 0;
        const auto taken = static_cast<size_t>(
            std::max(stream_.write(side_.onAir(), buffers[0], count, flags, timeout), 0));
        if (metadata.end_of_burst && taken == count) {
            inBurst_ = false;
            side_.log.note("tx", "stop");
        }
        return taken;
    }

    bool recv_async_msg(uhd::async_metadata_t &metadata, double timeout) override {
        int flags = 0;
        const int status = stream_.status(flags, timeout);
        metadata.channel = 0;
        metadata.has_time_spec = false;
        metadata.event_code = status == 0 ? uhd::async_metadata_t::EVENT_CODE_BURST_ACK
                                          : uhd::async_metadata_t::EVENT_CODE_UNDERFLOW;
        if (status == 0 && !inBurst_) {
            Air::shared()->expect(false);
        }
        return status != SOAPY_SDR_TIMEOUT;
    }

private:
    Side &side_;
    TxStream stream_;
    bool hasSent_ = false;
    bool inBurst_ = false;
};

// The driver asks the tree whether a board has a feature.
struct Tree : uhd::device {
    Tree() { _tree = uhd::property_tree::make(); }
    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t &) override { return nullptr; }
    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t &) override { return nullptr; }
    bool recv_async_msg(uhd::async_metadata_t &, double) override { return false; }
};

// The calls that differ only in their direction.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define DIRECTION(way, Streamer)                                                                   \
    size_t get_##way##_num_channels() override { return 1; }                                       \
    uhd::usrp::subdev_spec_t get_##way##_subdev_spec(size_t) override { return {"A:A"}; }          \
    void set_##way##_rate(double rate, size_t) override { setRate(way##_, rate); }                 \
    double get_##way##_rate(size_t) override { return way##_.tuning().rate; }                      \
    uhd::meta_range_t get_##way##_rates(size_t) override { return rates(); }                       \
    uhd::tune_result_t set_##way##_freq(const uhd::tune_request_t &request, size_t) override {     \
        return tune(way##_, request);                                                              \
    }                                                                                              \
    double get_##way##_freq(size_t) override { return way##_.tuning().frequency; }                 \
    uhd::freq_range_t get_##way##_freq_range(size_t) override { return {70e6, 6e9}; }              \
    std::vector<std::string> get_##way##_gain_names(size_t) override { return stages(); }          \
    uhd::gain_range_t get_##way##_gain_range(const std::string &name, size_t) override {           \
        return {0, hasRange(name) ? way##_.mostGain : 0, 1};                                       \
    }                                                                                              \
    void set_##way##_gain(double gain, const std::string &name, size_t) override {                 \
        setGain(way##_, name, gain);                                                               \
    }                                                                                              \
    double get_##way##_gain(const std::string &, size_t) override { return way##_.tuning().gain; } \
    uhd::meta_range_t get_##way##_bandwidth_range(size_t) override { return {0.2e6, 56e6}; }       \
    void set_##way##_bandwidth(double width, size_t) override {                                    \
        way##_.set(&Tuning::bandwidth, "bandwidth", width);                                        \
    }                                                                                              \
    double get_##way##_bandwidth(size_t) override { return way##_.tuning().bandwidth; }            \
    uhd::way##_streamer::sptr get_##way##_stream(const uhd::stream_args_t &args) override {        \
        if (args.cpu_format != "sc16") {                                                           \
            throw std::runtime_error("only the native format is simulated");                       \
        }                                                                                          \
        return std::make_shared<Streamer>(way##_);                                                 \
    }
// NOLINTEND(bugprone-macro-parentheses)

class Usrp : public uhd::usrp::refusing {
public:
    Usrp(const Options &options, const uhd::device_addr_t &args)
        : rx_("rx", options, 73), tx_("tx", options, 89), isB200_(args["type"] == "b200"),
          movesClock_(isB200_ && !args.has_key("master_clock_rate")),
          clock_(args.cast("master_clock_rate", isB200_ ? 16e6 : 125e6)) {
        for (auto [side, key] : {std::pair(&rx_, "num_recv_frames"), {&tx_, "num_send_frames"}}) {
            side->model.queueBuffers = args.cast<size_t>(key, 16);
            side->log.note(key, side->model.queueBuffers);
        }
        // A B200 starts with its DC correction on.
        rx_.settings.removesDc = isB200_;
        if (isB200_) {
            get_tree()->create<bool>("/mboards/0/dboards/A/rx_frontends/A/dc_offset/enable");
        }
    }

    uhd::device::sptr get_device() override { return tree_; }
    uhd::property_tree::sptr get_tree() const final { return tree_->get_tree(); }
    std::string get_mboard_name(size_t) override { return isB200_ ? "B200" : "ni-n3xx"; }

    using refusing::set_rx_dc_offset;
    void set_rx_dc_offset(bool automatic, size_t) override {
        rx_.settings.removesDc = automatic;
        rx_.log.note("rx", "dc correction", automatic);
    }

    DIRECTION(rx, Receiver)
    DIRECTION(tx, Transmitter)

private:
    [[nodiscard]] uhd::meta_range_t rates() const {
        uhd::meta_range_t all;
        for (int divisor = 512; divisor > 0; --divisor) {
            all.emplace_back(clock_ / divisor);
        }
        return all;
    }

    // A B200 takes the fastest clock that is the rate times a power of two.
    void setRate(Side &side, double rate) {
        if (movesClock_) {
            if (rate > 61.44e6) {
                throw std::runtime_error("the rate is beyond the fastest clock");
            }
            clock_ = rate * std::exp2(std::floor(std::log2(61.44e6 / rate)));
        }
        side.set(&Tuning::rate, "rate", clock_ / std::clamp(std::round(clock_ / rate), 1.0, 512.0));
        if (&side == &tx_) {
            Air::shared()->expect(true);
        }
    }

    static uhd::tune_result_t tune(Side &side, const uhd::tune_request_t &request) {
        const double hertz = std::clamp(request.target_freq, 70e6, 6e9);
        side.set(&Tuning::frequency, "frequency", hertz);
        return {hertz, hertz, hertz, 0, 0};
    }

    [[nodiscard]] std::vector<std::string> stages() const {
        return isB200_ ? std::vector<std::string>{"PGA"}
                       : std::vector<std::string>{"rfic", "dsa", "amp"};
    }

    [[nodiscard]] bool hasRange(const std::string &stage) const {
        return isB200_ || stage == ALL_GAINS;
    }

    void setGain(Side &side, const std::string &stage, double gain) const {
        if (!hasRange(stage)) {
            throw std::runtime_error("only the overall gain can be set");
        }
        side.set(&Tuning::gain, stage == ALL_GAINS ? "gain" : "gain " + stage,
                 std::clamp(gain, 0.0, side.mostGain));
    }

    std::shared_ptr<Tree> tree_ = std::make_shared<Tree>();
    Side rx_;
    Side tx_;
    bool isB200_;
    bool movesClock_;
    double clock_;
};

} // namespace
} // namespace sim

uhd::device_addrs_t uhd::device::find(const device_addr_t &, device_filter_t) {
    const std::optional<sim::Options> options = sim::attached();
    if (!options) {
        return {};
    }
    return {device_addr_t("product=USRP,serial=1,type=" + options->text("type", "b200"))};
}

uhd::usrp::multi_usrp::sptr uhd::usrp::multi_usrp::make(const device_addr_t &args) {
    const std::optional<sim::Options> options = sim::attached();
    if (!options) {
        throw std::runtime_error("no USRP is attached");
    }
    return std::make_shared<sim::Usrp>(*options, args);
}
