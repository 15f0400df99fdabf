# An ordinary Makefile. It knows nothing of Odin.
CFLAGS = -O2 -g -Wall

hello: hello.o greeting.o

hello.o greeting.o: greeting.h

.PHONY: clean
clean:
	rm -f hello *.o
