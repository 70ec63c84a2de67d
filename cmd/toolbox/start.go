package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/property"
)

func init() {
	const framework = "With no SERVICE, it takes Android's framework:\n" +
		"netd, surfaceflinger, audioserver and the zygotes."
	const rules = "It needs root, and ends at the first failure, with exit status 1."
	for verb, summary := range map[string]string{
		"start":   "Starts each service in turn. " + framework,
		"stop":    "Stops each service in turn. " + framework,
		"restart": "Stops each service in turn, if it runs, and starts it again.",
	} {
		applets[verb] = command.Command{
			Help: "usage: " + verb + " [SERVICE...]\n\n" + summary + "\n" + rules,
			Run:  func(args []string) error { return controlServices(verb, args) },
		}.Main
	}
}

func controlServices(verb string, args []string) error {
	services, err := command.NewFlags().Leading(args)
	switch {
	case err != nil:
		return err
	case os.Getuid() != 0:
		return errors.New("must be root")
	case len(services) == 0 && verb == "restart":
		return command.UsageError("which service?")
	case len(services) == 0:
		services = frameworkServices()
		if verb == "stop" {
			slices.Reverse(services)
		}
	}
	for _, service := range services {
		if err := property.Set(context.Background(), "ctl."+verb, service); err != nil {
			//nolint:staticcheck // Android's wording
			return fmt.Errorf("Unable to %s service '%s': %w", verb, service, err)
		}
	}
	return nil
}

func frameworkServices() []string {
	services := []string{"netd", "surfaceflinger", "audioserver", "zygote"}
	if kind, _ := property.Get("ro.zygote"); kind != "zygote32" && kind != "zygote64" {
		services = append(services, "zygote_secondary")
	}
	return services
}
