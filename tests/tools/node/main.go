// Command load is what the real kubelet's test pods run. With no flags it idles, as a pause container does.
package main

import (
	"flag"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"
)

var (
	cores   = flag.Float64("cores", 0, "CPU to use while busy, up to one core")
	busy    = flag.Duration("busy", 0, "how much of each period to be busy for")
	period  = flag.Duration("period", time.Minute, "the length of a period, which starts by the wall clock")
	threads = flag.Int("spin", 0, "threads that take all the CPU they can get")
	hold    = flag.Int("hold", 0, "MiB of memory to keep in use")
)

func main() {
	flag.Parse()
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM)

	memory := make([]byte, *hold<<20)
	for page := 0; page < len(memory); page += os.Getpagesize() {
		memory[page] = 1
	}
	runtime.GOMAXPROCS(*threads + 1)
	for range *threads {
		go func() {
			for {
				used()
			}
		}()
	}
	if *cores > 0 {
		go cycle()
	}
	<-stop
	runtime.KeepAlive(memory)
}

// cycle goes by the process's own CPU clock, so its duty is the same on a slow machine.
func cycle() {
	const tick = time.Second
	due := used()
	for now := range time.Tick(tick) {
		if now.Sub(now.Truncate(*period)) < *busy {
			due += time.Duration(*cores * float64(tick))
		}
		for used() < due {
			runtime.Gosched()
		}
	}
}

func used() time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		panic(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
