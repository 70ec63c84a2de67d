// Command probe does for the tests what the shell cannot.
//
//	probe launch N      starts the package a N times, and prints the error of each launch that ends
//	probe fill FILE...  leaves no room for another extended attribute
package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/app"
)

func main() {
	if os.Args[1] == "fill" {
		for _, path := range os.Args[2:] {
			fill(path)
		}
		return
	}
	count, err := strconv.Atoi(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	launch(count)
}

// launch makes all its requests from one process, as so many copies of pm would need gigabytes.
func launch(count int) {
	ended := make(chan error)
	for range count {
		go func() {
			_, err := app.RunAs("a", "sleep", "600")
			ended <- err
		}()
	}
	for err := range ended {
		fmt.Println(err)
	}
}

func fill(path string) {
	for n, size := 0, 2048; size > 0; n++ {
		err := unix.Setxattr(path, fmt.Sprint("user.", n), make([]byte, size), 0)
		if errors.Is(err, unix.ENOSPC) {
			size /= 2
		} else if err != nil {
			log.Fatal(err)
		}
	}
}
