// The hardware behind the stand-ins for libhackrf, librtlsdr and libairspy.
//
// A test attaches radios by writing options, as `key=value,...`, to `attached-hackrf`,
// `attached-rtl-sdr` or `attached-airspy` in the working folder. Beside those of `air.hpp`:
//
// - count: how many are attached
// - busy: another program has them open
// - speed: the share of the sample rate that USB can carry
// - stall_at, stall: the sample at which USB stops, and for how many seconds or until a restart
// - rush_at: the sample at which a backlog of buffers arrives at once
// - unplug_at: the sample at which the radio is unplugged
#pragma once

#include "air.hpp"

#include <array>
#include <atomic>
#include <deque>
#include <functional>

namespace sim {

class Board {
public:
    // Both fixed by the libraries: the samples of one USB transfer, and libusb's own error.
    static constexpr std::size_t transferSamples = 131072;
    static constexpr int usbError = -1000;

    Board(const Options &options, Model model)
        : options(options), model_(std::move(model)), log_(options),
          stallAt_(options.index("stall_at")) {}
    Board(const Board &) = delete;
    Board &operator=(const Board &) = delete;
    ~Board() { stop(); }

    template <typename Device> static std::deque<Device> &attached(const std::string &kind) {
        static std::deque<Device> devices = [&] {
            std::ifstream file("attached-" + kind);
            std::string text;
            std::getline(file, text);
            const Options options(SoapySDR::KwargsFromString(text));
            std::deque<Device> found;
            for (int i = 0; file && i < static_cast<int>(options.number("count", 1)); ++i) {
                found.emplace_back(options, i);
            }
            return found;
        }();
        return devices;
    }

    bool open() { return !options.has("busy") && !isGone() && !std::exchange(isOpen_, true); }

    void close() {
        stop();
        isOpen_ = false;
    }

    [[nodiscard]] bool isGone() const { return position_ >= options.index("unplug_at"); }
    [[nodiscard]] bool isStreaming() const { return streaming_ && !isGone(); }

    // Logs a setting and keeps it. Returns the library's status.
    int set(const std::string &name, double value) {
        if (isGone()) {
            return usbError;
        }
        const std::lock_guard lock(mutex_);
        settings_[name] = value;
        log_.note(name, value);
        return 0;
    }

    double get(const std::string &name) {
        const std::lock_guard lock(mutex_);
        return settings_[name];
    }

    // The gain is the sum of the stages, whose names start with the direction and "gain".
    Tuning tuning(const std::string &direction) {
        Tuning tuning{get("rate"), get("frequency"), get("bandwidth")};
        tuning.frequency *= 1 + (options.number("ppm", 0) - get("correction")) * 1e-6;
        tuning.bandwidth = tuning.bandwidth > 0 ? tuning.bandwidth : tuning.rate;
        const std::lock_guard lock(mutex_);
        for (const auto &[name, value] : settings_) {
            tuning.gain += name.rfind(direction + " gain", 0) == 0 ? value : 0;
        }
        return tuning;
    }

    void begin(const std::string &direction) {
        direction_ = direction;
        log_.note(direction, "rate", get("rate"));
        log_.note(direction, "frequency", get("frequency"));
        log_.note(direction, "start");
        due_ = now();
        streaming_ = true;
    }

    // Runs `work` on the library's thread.
    int start(const std::string &direction, const std::function<void()> &work) {
        if (isGone()) {
            return usbError;
        }
        begin(direction);
        thread_ = std::thread(work);
        return 0;
    }

    int stop() {
        if (streaming_.exchange(false)) {
            log_.note(direction_, "stop");
        }
        if (thread_.joinable()) {
            thread_.join();
        }
        return isGone() ? usbError : 0;
    }

    // Waits until `count` more samples have crossed USB. False once the stream has ended.
    bool transfer(std::size_t count) {
        const double seconds = static_cast<double>(count) / get("rate");
        due_ = std::max(due_ + seconds / options.number("speed", 1), now());
        if (position_ >= stallAt_) {
            stallAt_ = options.index("never");
            due_ += options.number("stall", 1e6);
        }
        while (isStreaming() && now() < due_) {
            pause(1e-3);
        }
        if (!isStreaming()) {
            return false;
        }
        position_ += static_cast<long long>(count);
        return true;
    }

    // Hands over what the antenna hears, as codes, until the stream ends.
    template <typename Code>
    void receive(std::size_t count, float fullScale,
                 const std::function<void(std::vector<Code> &)> &deliver) {
        const std::shared_ptr<Air> air = Air::of(options);
        ReceivePath path(model_, options);
        const auto length = static_cast<long long>(count);
        for (long long rushAt = options.index("rush_at"); transfer(count);) {
            // Some drivers drop what arrives before the first read, so the air starts a buffer
            // late.
            const long long first = position_ - 2 * length;
            while (isStreaming() &&
                   !air->reaches(static_cast<double>(first + length) / get("rate"))) {
                pause(1e-3);
            }
            std::vector<Code> codes =
                encode<Code>(path.render(*air, tuning("rx"), first, count), fullScale);
            deliver(codes);
            if (first >= rushAt) {
                rushAt = options.index("never");
                std::fill(codes.begin(), codes.end(), Code());
                for (int i = 0; i < 100; ++i) {
                    deliver(codes);
                }
            }
        }
    }

    const Options options;

private:
    Model model_;
    Log log_;
    std::mutex mutex_;
    std::map<std::string, double> settings_;
    std::string direction_;
    bool isOpen_ = false;
    std::atomic<bool> streaming_ = false;
    std::atomic<long long> position_ = 0;
    long long stallAt_;
    double due_ = 0;
    std::thread thread_;
};

} // namespace sim
