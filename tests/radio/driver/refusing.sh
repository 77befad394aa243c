#!/bin/sh
# Prints a header with a class that refuses every call of the installed UHD's `multi_usrp`, so that
# the stand-in need define only those that it answers.
set -eu
printf '#pragma GCC system_header\n#include <uhd/usrp/multi_usrp.hpp>\n#include <stdexcept>\n'
printf 'namespace uhd::usrp {\nstruct refusing : multi_usrp {\n'
"${CXX:-c++}" -w -fpreprocessed -E -P "$(pkg-config --variable=includedir uhd)/uhd/usrp/multi_usrp.hpp" |
    tr -s ' \n' ' ' | grep -oP 'virtual [^~;]*?(?= = 0;)' |
    sed 's/$/ { throw std::logic_error(__func__); }/'
printf '};\n}\n'
