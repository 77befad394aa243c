// The receive and transmit streams, with their buffering and faults.
#pragma once

#include "air.hpp"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <cstdint>
#include <cstring>
#include <deque>
#include <optional>

namespace sim {

inline int timeOut(double seconds) {
    pause(seconds);
    return SOAPY_SDR_TIMEOUT;
}

// With the option `short`, cuts each transfer to an awkward size, and every seventh to nothing.
class Stutter {
public:
    explicit Stutter(const Options &options) : enabled_(options.has("short")) {}

    std::size_t cut(std::size_t count) {
        if (!enabled_) {
            return count;
        }
        return ++calls_ % 7 == 0 ? 0 : std::min(count, 1 + calls_ * 7919 % 1500);
    }

private:
    bool enabled_;
    std::size_t calls_ = 0;
};

class RxStream {
public:
    RxStream(const Model &model, const Options &options)
        : model_(model), options_(options), path_(model, options), stutter_(options),
          air_(Air::of(options)), overflowAt_(options.index("overflow_at")),
          stallAt_(options.index("stall_at")) {}

    // Returns the time of sample zero.
    double activate(const Tuning &tuning) {
        if (position_ >= stallAt_) {
            stallAt_ = options_.index("never");
        }
        if (options_.has("frozen") && frozen_.empty()) {
            const double length =
                static_cast<double>(air_->samples.size()) * tuning.rate / air_->rate;
            frozen_ = bytesOf(
                path_.render(*air_, tuning, 0, static_cast<std::size_t>(std::llround(length))));
            // The benchmarks measure the process's memory.
            air_->samples = std::vector<Sample>();
        }
        active_ = true;
        start_ = now() - static_cast<double>(position_) / tuning.rate;
        return start_;
    }

    void deactivate() { active_ = false; }

    int read(const Tuning &tuning, void *out, std::size_t count, int &flags, long long &timeNs,
             double timeout) {
        if (left() == 0) {
            if (const int error = nextBuffer(tuning, timeout); error != 0) {
                flags = error == SOAPY_SDR_OVERFLOW ? SOAPY_SDR_END_ABRUPT : 0;
                return error;
            }
        }
        if (model_.hasTimestamps) {
            flags = SOAPY_SDR_HAS_TIME;
            timeNs = std::llround((static_cast<double>(position_) - static_cast<double>(left())) *
                                  1e9 / tuning.rate);
        }
        count = stutter_.cut(std::min(count, left()));
        std::memcpy(out, buffer_.data() + taken_, count * sampleBytes());
        taken_ += count * sampleBytes();
        return count == 0 ? SOAPY_SDR_TIMEOUT : static_cast<int>(count);
    }

private:
    [[nodiscard]] std::size_t sampleBytes() const { return model_.format == "CS8" ? 2 : 4; }
    [[nodiscard]] std::size_t left() const { return (buffer_.size() - taken_) / sampleBytes(); }
    [[nodiscard]] long long mtu() const { return static_cast<long long>(model_.mtu); }

    int nextBuffer(const Tuning &tuning, double timeout) {
        if (!active_ || position_ >= std::min(stallAt_, options_.index("unplug_at"))) {
            return timeOut(timeout);
        }
        if (position_ >= overflowAt_) {
            overflowAt_ = options_.index("never");
            position_ += static_cast<long long>(options_.number("overflow_loss", 50000));
            if (model_.reportsOverflows) {
                return SOAPY_SDR_OVERFLOW;
            }
        }
        if (const int error =
                options_.has("paced") ? awaitClock(tuning, timeout) : awaitAir(tuning, timeout)) {
            return error;
        }
        buffer_ = frozen_.empty() ? bytesOf(path_.render(*air_, tuning, position_, model_.mtu))
                                  : replay();
        taken_ = 0;
        position_ += mtu();
        return 0;
    }

    int awaitClock(const Tuning &tuning, double timeout) {
        const double ahead = (now() - start_) * tuning.rate - static_cast<double>(position_);
        const auto waiting = static_cast<long long>(ahead) / mtu();
        const auto capacity = static_cast<long long>(model_.queueBuffers);
        if (waiting > capacity) {
            // The oldest buffers are overwritten.
            position_ += (waiting - capacity + 1) * mtu();
            return SOAPY_SDR_OVERFLOW;
        }
        const double wait = (static_cast<double>(mtu()) - ahead) / tuning.rate;
        if (wait > timeout) {
            return timeOut(timeout);
        }
        pause(wait);
        return 0;
    }

    // Unpaced, the radio never runs ahead of the clock or of the transmitter, but waits for a slow
    // reader.
    int awaitAir(const Tuning &tuning, double timeout) {
        const double deadline = now() + timeout;
        const double needed = static_cast<double>(position_ + mtu()) / tuning.rate;
        while (!air_->reaches(needed)) {
            if (now() > deadline) {
                return SOAPY_SDR_TIMEOUT;
            }
            pause(1e-3);
        }
        pause(std::min(timeout, start_ + needed - now()));
        return 0;
    }

    [[nodiscard]] std::vector<char> replay() const {
        std::vector<char> out;
        const std::size_t bytes = model_.mtu * sampleBytes();
        std::size_t at = static_cast<std::size_t>(position_) * sampleBytes() % frozen_.size();
        for (; out.size() < bytes; at = 0) {
            const std::size_t run = std::min(bytes - out.size(), frozen_.size() - at);
            out.insert(out.end(), frozen_.data() + at, frozen_.data() + at + run);
        }
        return out;
    }

    [[nodiscard]] std::vector<char> bytesOf(const std::vector<Sample> &samples) const {
        std::vector<char> bytes(samples.size() * sampleBytes());
        if (model_.format == "CS8") {
            std::memcpy(bytes.data(), encode<std::int8_t>(samples, 128).data(), bytes.size());
        } else {
            std::memcpy(bytes.data(), encode<std::int16_t>(samples, 32768).data(), bytes.size());
        }
        return bytes;
    }

    Model model_;
    Options options_;
    ReceivePath path_;
    Stutter stutter_;
    std::shared_ptr<Air> air_;
    long long overflowAt_;
    long long stallAt_;
    bool active_ = false;
    double start_ = 0;
    long long position_ = 0;
    std::vector<char> buffer_;
    std::size_t taken_ = 0;
    std::vector<char> frozen_;
};

class TxStream {
public:
    TxStream(const Model &model, const Options &options)
        : model_(model), options_(options), stutter_(options),
          underflowAt_(options.index("underflow_at")), stallAt_(options.index("stall_at")) {}

    void activate(const Tuning &tuning) {
        antenna_.emplace(options_, tuning);
        warmUp_ = 200;
    }

    // Whatever has not left by now never does. Returns whether the last burst was left open.
    bool deactivate() {
        radiate();
        queue_.clear();
        antenna_.reset();
        return inBurst_;
    }

    int write(const Tuning &tuning, const void *in, std::size_t count, int flags, double timeout) {
        if (written_ >= options_.index("unplug_at")) {
            return timeOut(timeout);
        }
        radiate();
        if (queue_.size() == model_.queueBuffers) {
            pause(std::min(timeout, queue_.front().leavesAt - now()));
            return SOAPY_SDR_TIMEOUT;
        }
        const std::size_t taken = stutter_.cut(std::min(count, model_.mtu));
        if (taken == 0) {
            return SOAPY_SDR_TIMEOUT;
        }
        busyUntil_ = std::max(busyUntil_, now()) + static_cast<double>(taken) / tuning.rate;
        if (written_ >= stallAt_) {
            stallAt_ = options_.index("never");
            busyUntil_ += options_.number("stall", 0);
        }
        const auto *codes = static_cast<const std::int16_t *>(in);
        written_ += static_cast<long long>(taken);
        inBurst_ = taken < count || (flags & SOAPY_SDR_END_BURST) == 0;
        queue_.push_back({decode(codes, taken, 32768, tuning), busyUntil_, !inBurst_});
        return static_cast<int>(taken);
    }

    int status(int &flags, double timeout) {
        radiate();
        if (model_.acknowledgesBursts && !options_.has("no_acks") && burstsSent_ > 0) {
            --burstsSent_;
            flags = SOAPY_SDR_END_BURST;
            return 0;
        }
        if (written_ < underflowAt_) {
            return timeOut(timeout);
        }
        underflowAt_ = options_.index("never");
        return SOAPY_SDR_UNDERFLOW;
    }

private:
    struct Buffer {
        std::vector<Sample> samples;
        double leavesAt;
        bool endsBurst;
    };

    void radiate() {
        while (antenna_ && !queue_.empty() && queue_.front().leavesAt <= now()) {
            std::vector<Sample> &samples = queue_.front().samples;
            // The first samples are lost while the transmitter starts up.
            const std::size_t muted = std::min(warmUp_, samples.size());
            std::fill_n(samples.begin(), muted, Sample());
            warmUp_ -= muted;
            antenna_->radiate(samples);
            burstsSent_ += queue_.front().endsBurst ? 1 : 0;
            queue_.pop_front();
        }
    }

    Model model_;
    Options options_;
    Stutter stutter_;
    long long underflowAt_;
    long long stallAt_;
    std::optional<Antenna> antenna_;
    std::deque<Buffer> queue_;
    double busyUntil_ = 0;
    long long written_ = 0;
    std::size_t warmUp_ = 0;
    bool inBurst_ = false;
    int burstsSent_ = 0;
};

} // namespace sim
