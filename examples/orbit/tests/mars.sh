#!/bin/sh
"$1" Mars | diff mars.expected -
