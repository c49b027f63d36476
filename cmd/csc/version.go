package main

import (
	"fmt"
	"runtime"

	"github.com/mcx-csc/csc/internal/version"
)

type versionCommand struct{}

func (versionCommand) Run() error {
	_, err := fmt.Printf("csc %s (%s, %s/%s)\n", version.String(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
