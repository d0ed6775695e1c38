// Chooses three of 101 points on a line, for fitting a parabola: both ends and the middle.
#include <iostream>
#include <sensorsel/determinant_greedy.hpp>

int main() {
  const Eigen::ArrayXd x = Eigen::ArrayXd::LinSpaced(101, -1, 1);
  Eigen::MatrixXd modes(101, 3);  // a row per candidate
  modes << x.pow(0), x, x.square();
  for (const auto sensor : sensorsel::determinant_greedy(modes, 3).indices)
    std::cout << sensor << '\n';
}
