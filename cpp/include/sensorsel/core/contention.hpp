// Notices when threads lose to a single one, as beside a busy process: a short loop then waits for
// a thread that is not running. No result depends on the number of threads, so it is safe to adapt.
#pragma once

#include <algorithm>
#include <chrono>
#include <ctime>

namespace sensorsel {

class Contention {
 public:
  static double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch())
        .count();
  }

  // Seconds for which the calling thread has really run. Windows counts those too coarsely.
  static double thread_time() {
#if defined(CLOCK_THREAD_CPUTIME_ID) && !defined(_WIN32)
    timespec time;
    if (clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time) == 0)
      return time.tv_sec + 1e-9 * time.tv_nsec;
#endif
    return now();
  }

  bool threads_pay(double at) const { return at >= alone_until_; }

  // A threaded loop ran from `start` to `end`, and its threads together worked for `worked`.
  void record(double start, double end, double worked) {
    saved_ = std::min(saved_ + worked - (end - start), kMostSaved);
    if (saved_ > -kLeastLoss) return;
    alone_until_ = end + std::min(-kPause * saved_, kLongestPause);
    saved_ = 0;
  }

 private:
  static constexpr double kMostSaved = 0.01;  // seconds: an idle machine's odd stall is forgiven
  static constexpr double kLeastLoss = 5e-4;
  static constexpr double kPause = 30;  // times the loss, so that trying again costs 3%
  static constexpr double kLongestPause = 0.25;

  double saved_ = kMostSaved, alone_until_ = 0;
};

}  // namespace sensorsel
