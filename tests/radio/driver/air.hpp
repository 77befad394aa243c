// The channel between the antennas, and the analog path from an antenna to the ADC's codes.
// Its options:
//
// - air: a cf32 file that is on the air; without it, the radio hears this process's transmitter
// - air_rate, air_freq, air_repeat: the file's rate, its centre, and how often it is played
// - loss: dB between the air and the ADC, with every gain at zero
// - noise: dBFS at the antenna, with every gain at zero
// - ppm: the error of the receiver's oscillator
// - radiate: a cf32 file that gets whatever leaves the antenna
#pragma once

#include "model.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <fstream>
#include <memory>
#include <mutex>
#include <random>
#include <thread>
#include <type_traits>
#include <vector>

namespace sim {

using Sample = std::complex<float>;
constexpr double tau = 6.283185307179586;

inline double amplitude(double decibels) { return std::pow(10.0, decibels / 20); }

// Seconds on the system's clock, which a benchmark in another process can read too.
inline double now() {
    return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch())
        .count();
}

inline void pause(double seconds) {
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

// What is on the air, at one rate and around one frequency.
struct Air {
    std::mutex mutex;
    std::vector<Sample> samples;
    double rate = 0;
    double frequency = 0;
    long long playings = 1;
    // A transmitter is adding samples or is about to, so a receiver must not run ahead of it.
    bool growing = false;

    // Shared by every simulated radio of this process.
    static std::shared_ptr<Air> shared() {
        static const auto air = std::make_shared<Air>();
        return air;
    }

    static std::shared_ptr<Air> of(const Options &options) {
        if (!options.has("air")) {
            return shared();
        }
        std::ifstream file(options.text("air"), std::ios::binary | std::ios::ate);
        if (!file) {
            throw std::runtime_error("cannot read " + options.text("air"));
        }
        auto air = std::make_shared<Air>();
        const std::streamsize bytes = file.tellg();
        air->samples.resize(static_cast<std::size_t>(bytes) / sizeof(Sample) + 1);
        file.seekg(0).read(reinterpret_cast<char *>(air->samples.data()), bytes);
        air->samples.pop_back();
        air->rate = options.number("air_rate", 1e6);
        air->frequency = options.number("air_freq", 915e6);
        air->playings = static_cast<long long>(options.number("air_repeat", 1));
        return air;
    }

    void expect(bool more) {
        const std::lock_guard lock(mutex);
        growing = more;
    }

    // Whether all that will be sent up to this time is there, with a margin for filters.
    bool reaches(double seconds) {
        const std::lock_guard lock(mutex);
        return !growing || static_cast<double>(samples.size()) >= seconds * rate + 64;
    }

    // Silence before the first sample and after the last playing.
    [[nodiscard]] std::vector<Sample> stretch(long long first, std::size_t count) const {
        std::vector<Sample> out(count);
        const auto length = static_cast<long long>(samples.size());
        for (std::size_t i = 0; i < count; ++i) {
            const long long at = first + static_cast<long long>(i);
            if (at >= 0 && at < length * playings) {
                out[i] = samples[static_cast<std::size_t>(at % length)];
            }
        }
        return out;
    }
};

// A Blackman-windowed low-pass filter, `width` cycles per sample wide and `span` samples long.
inline double lowPass(double time, double width, double span) {
    const double x = tau / 2 * width * time;
    const double window =
        0.42 + 0.5 * std::cos(tau * time / span) + 0.08 * std::cos(2 * tau * time / span);
    return width * (std::abs(x) < 1e-9 ? 1 : std::sin(x) / x) * window;
}

struct Tuning {
    double rate = 1e6;
    double frequency = 0;
    double bandwidth = 0;
    double gain = 0;
    bool removesDc = false;
};

// While it exists, a transmitter is on the air.
class Antenna {
public:
    Antenna(const Options &options, const Tuning &tuning)
        : file_(options.text("radiate"), std::ios::binary | std::ios::app) {
        const std::lock_guard lock(air_->mutex);
        air_->rate = tuning.rate;
        air_->frequency = tuning.frequency;
        air_->growing = true;
    }
    Antenna(const Antenna &) = delete;
    Antenna &operator=(const Antenna &) = delete;
    ~Antenna() { air_->expect(false); }

    void radiate(const std::vector<Sample> &samples) {
        if (file_.is_open()) {
            const auto bytes = static_cast<std::streamsize>(samples.size() * sizeof(Sample));
            file_.write(reinterpret_cast<const char *>(samples.data()), bytes).flush();
        } else {
            const std::lock_guard lock(air_->mutex);
            air_->samples.insert(air_->samples.end(), samples.begin(), samples.end());
        }
    }

private:
    std::shared_ptr<Air> air_ = Air::shared();
    std::ofstream file_;
};

// I and Q in turn, as a radio's codes.
template <typename Code>
std::vector<Code> encode(const std::vector<Sample> &samples, float fullScale) {
    const auto *values = reinterpret_cast<const float *>(samples.data());
    std::vector<Code> codes(2 * samples.size());
    std::transform(values, values + codes.size(), codes.begin(), [fullScale](float x) {
        const float whole = std::clamp(std::rint(x * fullScale), -fullScale, fullScale - 1);
        return static_cast<Code>(std::is_integral_v<Code> ? whole : x);
    });
    return codes;
}

// What a transmitter makes of `count` samples.
template <typename Code>
std::vector<Sample> decode(const Code *codes, std::size_t count, float fullScale,
                           const Tuning &tuning) {
    const float scale = static_cast<float>(amplitude(tuning.gain)) / fullScale;
    std::vector<Sample> samples(count);
    for (std::size_t i = 0; i < count; ++i) {
        samples[i] = Sample(codes[2 * i], codes[2 * i + 1]) * scale;
    }
    return samples;
}

// Tuner, analog filter, gain, noise, DC, ADC, and the decimation that hides the ADC's rails.
class ReceivePath {
public:
    static constexpr int taps = 48;

    ReceivePath(const Model &model, const Options &options)
        : model_(model), loss_(options.number("loss", 30)),
          noiseLevel_(options.number("noise", -85)),
          history_(static_cast<std::size_t>(decimationTaps())) {
        std::normal_distribution<float> normal(0, std::sqrt(0.5F));
        std::generate(noise_.begin(), noise_.end(),
                      [&] { return Sample(normal(random_), normal(random_)); });
        for (int k = 0; k < decimationTaps(); ++k) {
            const double time = k - (decimationTaps() - 1) / 2.0;
            decimator_.push_back(
                static_cast<float>(lowPass(time, 1.0 / model.oversampling, decimationTaps())));
        }
    }

    // Samples `first` onwards of the stream, with full scale 1.
    std::vector<Sample> render(Air &air, const Tuning &tuning, long long first, std::size_t count) {
        const int factor = model_.oversampling;
        std::vector<Sample> signal =
            tune(air, tuning, first * factor, count * static_cast<std::size_t>(factor));
        convert(signal, tuning);
        return factor == 1 ? signal : decimate(signal);
    }

private:
    static constexpr int phases = 1024;

    [[nodiscard]] int decimationTaps() const { return 32 * model_.oversampling; }

    // The air as the ADC's input sees it: interpolated, filtered and moved to the tuner's centre.
    std::vector<Sample> tune(Air &air, const Tuning &tuning, long long first, std::size_t count) {
        std::vector<Sample> out(count);
        std::unique_lock lock(air.mutex);
        if (air.samples.empty()) {
            return out;
        }
        const double adcRate = tuning.rate * model_.oversampling;
        const double shift = air.frequency - tuning.frequency;
        const double step = air.rate / adcRate;
        const double low = std::max(-0.5, (-tuning.bandwidth / 2 - shift) / air.rate);
        const double high = std::min(0.5, (tuning.bandwidth / 2 - shift) / air.rate);
        const auto origin = static_cast<long long>(static_cast<double>(first) * step);
        const auto needed = static_cast<std::size_t>(static_cast<double>(count) * step) + taps + 2;
        const std::vector<Sample> near = air.stretch(origin - taps / 2 + 1, needed);
        lock.unlock();
        if (low >= high ||
            std::all_of(near.begin(), near.end(), [](Sample x) { return x == Sample(); })) {
            return out;
        }
        design(low, high);
        for (std::size_t i = 0; i < count; ++i) {
            const double index = static_cast<double>(first) + static_cast<double>(i);
            const double time = std::max(0.0, index * step - static_cast<double>(origin));
            const auto whole = static_cast<std::size_t>(time);
            const auto phase =
                static_cast<std::size_t>((time - static_cast<double>(whole)) * phases);
            Sample sum;
            for (std::size_t k = 0; k < taps; ++k) {
                sum += near[whole + k] * filter_[phase * taps + k];
            }
            const double turns = index * shift / adcRate;
            out[i] = sum * std::polar(1.0F, static_cast<float>(tau * (turns - std::floor(turns))));
        }
        return out;
    }

    // One filter passes what both the air's band and the analog filter let through.
    void design(double low, double high) {
        if (band_ == std::pair(low, high)) {
            return;
        }
        band_ = {low, high};
        filter_.clear();
        for (int phase = 0; phase < phases; ++phase) {
            for (int k = 0; k < taps; ++k) {
                const double time = (phase + 0.5) / phases + (taps / 2.0 - 1 - k);
                const auto turn = std::polar(1.0, tau * (low + high) / 2 * time);
                filter_.emplace_back(lowPass(time, high - low, taps) * turn);
            }
        }
    }

    void convert(std::vector<Sample> &signal, const Tuning &tuning) {
        const auto gain = static_cast<float>(amplitude(tuning.gain - loss_));
        const auto top = static_cast<float>(1 << (model_.adcBits - 1));
        // The converter's own noise, half a code, stays when the gain is low.
        const auto noise =
            static_cast<float>(std::hypot(amplitude(tuning.gain + noiseLevel_), 0.5 / top));
        const Sample dc =
            Sample(1, -0.6F) * static_cast<float>(tuning.removesDc ? 0 : model_.dcSpike);
        const auto quantise = [top](float x) {
            return std::clamp(std::rint(x * top), -top, top - 1) / top;
        };
        for (Sample &x : signal) {
            const Sample analog = x * gain + noise_[random_() % noiseCount] * noise + dc;
            x = {quantise(analog.real()), quantise(analog.imag())};
        }
    }

    std::vector<Sample> decimate(const std::vector<Sample> &signal) {
        const auto factor = static_cast<std::size_t>(model_.oversampling);
        history_.insert(history_.end(), signal.begin(), signal.end());
        std::vector<Sample> out(signal.size() / factor);
        for (std::size_t i = 0; i < out.size(); ++i) {
            Sample sum;
            for (std::size_t k = 0; k < decimator_.size(); ++k) {
                sum += history_[i * factor + k] * decimator_[k];
            }
            out[i] = sum;
        }
        history_.erase(history_.begin(), history_.end() - decimationTaps());
        return out;
    }

    static constexpr std::size_t noiseCount = 1 << 16;

    Model model_;
    double loss_;
    double noiseLevel_;
    std::vector<Sample> history_;
    std::vector<float> decimator_;
    std::pair<double, double> band_;
    std::vector<Sample> filter_;
    std::vector<Sample> noise_ = std::vector<Sample>(noiseCount);
    std::minstd_rand random_;
};

} // namespace sim
