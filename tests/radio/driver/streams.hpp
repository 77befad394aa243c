// The receive and transmit streams, with each driver's buffering and faults.
#pragma once

#include "air.hpp"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <chrono>
#include <cstdint>
#include <cstring>
#include <deque>
#include <thread>

namespace sim {

// Seconds on the system's clock, which a benchmark in another process can read too.
inline double now() {
    return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch())
        .count();
}

inline void pause(double seconds) {
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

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
          air_(options.has("air") ? Air::fromFile(options) : Air::shared()),
          overflowAt_(options.index("overflow_at")), stallAt_(options.index("stall_at")) {}

    // Returns the time of sample zero.
    double activate(const Tuning &tuning) {
        if (position_ >= stallAt_) {
            stallAt_ = options_.index("never");
        }
        if (options_.has("frozen") && frozen_.empty()) {
            const double length =
                static_cast<double>(air_->samples.size()) * tuning.rate / air_->rate;
            frozen_ = encode(
                path_.render(*air_, tuning, 0, static_cast<std::size_t>(std::llround(length))));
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
        if (model_.kind != Kind::HackRf) {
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
            return SOAPY_SDR_OVERFLOW;
        }
        if (const int error =
                options_.has("paced") ? awaitClock(tuning, timeout) : awaitAir(tuning, timeout)) {
            return error;
        }
        buffer_ =
            frozen_.empty() ? encode(path_.render(*air_, tuning, position_, model_.mtu)) : replay();
        taken_ = 0;
        position_ += mtu();
        return 0;
    }

    int awaitClock(const Tuning &tuning, double timeout) {
        const double ahead = (now() - start_) * tuning.rate - static_cast<double>(position_);
        const auto waiting = static_cast<long long>(ahead) / mtu();
        const auto capacity = static_cast<long long>(model_.queueBuffers);
        if (waiting > capacity) {
            // A HackRF overwrites its oldest buffers; the others lose the whole queue.
            position_ += (model_.kind == Kind::HackRf ? waiting - capacity + 1 : waiting) * mtu();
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
        for (;;) {
            std::unique_lock lock(air_->mutex);
            const double sent = static_cast<double>(air_->samples.size()) - ReceivePath::taps;
            if (!air_->growing || sent >= needed * air_->rate) {
                break;
            }
            lock.unlock();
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

    [[nodiscard]] std::vector<char> encode(const std::vector<Sample> &samples) const {
        return model_.format == "CS8" ? encodeAs<std::int8_t>(samples)
                                      : encodeAs<std::int16_t>(samples);
    }

    template <typename Code>
    [[nodiscard]] std::vector<char> encodeAs(const std::vector<Sample> &samples) const {
        const auto top = static_cast<float>(model_.fullScale);
        const auto code = [top](float x) {
            return static_cast<Code>(std::clamp(std::rint(x * top), -top, top - 1));
        };
        std::vector<char> bytes(samples.size() * 2 * sizeof(Code));
        for (std::size_t i = 0; i < samples.size(); ++i) {
            const Code pair[2] = {code(samples[i].real()), code(samples[i].imag())};
            std::memcpy(&bytes[i * sizeof pair], pair, sizeof pair);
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
    TxStream(const Model &model, const Options &options, std::string format)
        : model_(model), options_(options), format_(std::move(format)), stutter_(options),
          underflowAt_(options.index("underflow_at")) {
        if (options.has("radiate")) {
            file_.open(options.text("radiate"), std::ios::binary);
        }
        const std::lock_guard lock(air_->mutex);
        air_->growing = true;
    }

    void activate(const Tuning &tuning) {
        const std::lock_guard lock(air_->mutex);
        air_->rate = tuning.rate;
        air_->frequency = tuning.frequency;
        air_->growing = true;
        rate_ = tuning.rate;
        // A HackRF that has nothing to send raises the flag at once.
        underflowed_ = model_.kind == Kind::HackRf;
        warmUp_ = model_.kind == Kind::HackRf ? 20000 : 200;
    }

    // Whatever has not left by now never does. Returns whether the last burst was left open.
    bool deactivate() {
        radiateUntil(now());
        queue_.clear();
        const std::lock_guard lock(air_->mutex);
        air_->growing = false;
        return inBurst_;
    }

    int write(const Tuning &tuning, const void *in, std::size_t count, int flags, double timeout) {
        if (written_ >= options_.index("unplug_at")) {
            return timeOut(timeout);
        }
        const double wait =
            busyUntil_ - now() - static_cast<double>(model_.mtu * model_.queueBuffers) / rate_;
        if (wait > timeout) {
            return timeOut(timeout);
        }
        pause(wait);
        radiateUntil(now());
        const std::size_t taken = stutter_.cut(std::min(count, model_.mtu - filling_.size()));
        const auto gain = static_cast<float>(amplitude(tuning.gain));
        for (std::size_t i = 0; i < taken; ++i) {
            filling_.push_back(decode(in, i) * gain);
        }
        written_ += static_cast<long long>(taken);
        const bool ends =
            model_.kind == Kind::Usrp && taken == count && (flags & SOAPY_SDR_END_BURST) != 0;
        if (filling_.size() == model_.mtu || ends) {
            enqueue();
            inBurst_ = model_.kind == Kind::Usrp && !ends;
        }
        return taken == 0 ? SOAPY_SDR_TIMEOUT : static_cast<int>(taken);
    }

    int status(double timeout) {
        if (written_ >= underflowAt_) {
            underflowAt_ = options_.index("never");
            underflowed_ = true;
        }
        return std::exchange(underflowed_, false) ? SOAPY_SDR_UNDERFLOW : timeOut(timeout);
    }

private:
    struct Buffer {
        std::vector<Sample> samples;
        double leavesAt;
    };

    [[nodiscard]] Sample decode(const void *in, std::size_t i) const {
        if (format_ == "CS8") {
            const auto *codes = static_cast<const std::int8_t *>(in) + 2 * i;
            return Sample(codes[0], codes[1]) / 128.0F;
        }
        if (format_ == "CS16") {
            const auto *codes = static_cast<const std::int16_t *>(in) + 2 * i;
            return Sample(codes[0], codes[1]) / 32768.0F;
        }
        // The HackRF driver does not clamp floats, so a value past full scale wraps round.
        const auto wrap = [](float x) {
            return static_cast<std::int8_t>(static_cast<int>(x * 127));
        };
        const Sample x = static_cast<const Sample *>(in)[i];
        return model_.kind == Kind::HackRf ? Sample(wrap(x.real()), wrap(x.imag())) / 128.0F : x;
    }

    void enqueue() {
        const double idle = now() - busyUntil_;
        if (options_.has("paced") && busyUntil_ > 0 && idle > 0) {
            underflowed_ = underflowed_ || inBurst_ || model_.kind == Kind::HackRf;
            queue_.push_back({std::vector<Sample>(static_cast<std::size_t>(idle * rate_)), 0});
        }
        busyUntil_ = std::max(busyUntil_, now()) + static_cast<double>(filling_.size()) / rate_;
        queue_.push_back({std::exchange(filling_, {}), busyUntil_});
    }

    void radiateUntil(double time) {
        while (queue_.size() > model_.buffersInFlight && queue_.front().leavesAt <= time) {
            std::vector<Sample> &samples = queue_.front().samples;
            // The first samples are lost while the transmitter starts up.
            const std::size_t muted = std::min(warmUp_, samples.size());
            std::fill_n(samples.begin(), muted, Sample());
            warmUp_ -= muted;
            if (file_.is_open()) {
                const auto bytes = static_cast<std::streamsize>(samples.size() * sizeof(Sample));
                file_.write(reinterpret_cast<const char *>(samples.data()), bytes).flush();
            } else {
                const std::lock_guard lock(air_->mutex);
                air_->samples.insert(air_->samples.end(), samples.begin(), samples.end());
            }
            queue_.pop_front();
        }
    }

    Model model_;
    Options options_;
    std::string format_;
    Stutter stutter_;
    long long underflowAt_;
    std::shared_ptr<Air> air_ = Air::shared();
    std::ofstream file_;
    double rate_ = 1;
    std::vector<Sample> filling_;
    std::deque<Buffer> queue_;
    double busyUntil_ = 0;
    long long written_ = 0;
    std::size_t warmUp_ = 0;
    bool underflowed_ = false;
    bool inBurst_ = false;
};

} // namespace sim
