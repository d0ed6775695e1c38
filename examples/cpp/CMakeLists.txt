# cmake -S . -B build -DCMAKE_BUILD_TYPE=Release -DCMAKE_PREFIX_PATH=<the folder above include/>
cmake_minimum_required(VERSION 3.20)
project(keep_three LANGUAGES CXX)

find_package(sensorsel CONFIG REQUIRED)
add_executable(keep_three keep_three.cpp)
target_link_libraries(keep_three PRIVATE sensorsel::sensorsel)
