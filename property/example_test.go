package property_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/seinit/seinit/property"
)

func Example() {
	if err := property.Set(context.Background(), "wlan.driver.status", "ok"); err != nil {
		log.Fatal(err)
	}
	fmt.Println(property.Get("wlan.driver.status"))
	// Output: ok <nil>
}

func ExampleInt() {
	port, err := property.Int("persist.httpd.port")
	if errors.Is(err, property.ErrUnset) {
		port = 80
	} else if err != nil {
		log.Fatal(err)
	}
	fmt.Println(port)
	// Output: 80
}

func ExampleSet() {
	err := property.Set(context.Background(), "ro.property_service.version", "3")
	fmt.Println(errors.Is(err, property.ErrReadOnly))
	fmt.Println(err)
	// Output:
	// true
	// ro.property_service.version: it is read-only, and was set by init
}

func ExampleWait() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	fmt.Println(property.Wait(ctx, "ro.persistent_properties.ready", "true"))
	// Output: <nil>
}

func ExampleWatch() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	changes, err := property.Watch(ctx, "debug.")
	if err != nil {
		log.Fatal(err)
	}
	if err := property.Set(ctx, "debug.level", "3"); err != nil {
		log.Fatal(err)
	}
	fmt.Println(<-changes)
	// Output: {debug.level 3}
}
