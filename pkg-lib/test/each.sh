#!/bin/sh
# Arguments: the :names of a list of tests.
LC_ALL=C exec sed 's/$/ :test.runs/' "$1" >test.names
