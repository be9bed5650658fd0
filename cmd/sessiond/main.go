// Command sessiond runs a session node, and operates a fleet of them.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/urfave/cli/v3"
)

// version is set by release builds.
var version string

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if err := run(ctx, os.Args, os.Stdin, os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "sessiond:", err)
		os.Exit(exitCode(err))
	}
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) error {
	root := rootCommand()
	root.Reader, root.Writer, root.ErrWriter = stdin, stdout, stderr
	err := root.Run(ctx, args)
	if err != nil && strings.HasPrefix(err.Error(), "could not parse") { // a variable; these bypass OnUsageError
		return usagef("%s", dashed.Replace(err.Error()))
	}
	return err
}

func rootCommand() *cli.Command {
	root := &cli.Command{
		Name:           "sessiond",
		Usage:          "validate sessions from memory, and revoke them on every node at once",
		Version:        currentVersion(),
		Commands:       []*cli.Command{serveCommand()},
		ExitErrHandler: func(context.Context, *cli.Command, error) {}, // main does the exiting
	}
	_ = root.Walk(func(c *cli.Command) error {
		c.OnUsageError = func(_ context.Context, c *cli.Command, err error, _ bool) error {
			return usagef("%v; see %s --help", dashed.Replace(err.Error()), c.FullName())
		}
		return nil
	})
	return root
}

// dashed makes the library's messages spell flags as users do.
var dashed = strings.NewReplacer("for flag -", "for flag --", "for flag ", "for flag --", "defined: -", "defined: --")

func currentVersion() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok {
		return strings.Trim(info.Main.Version, "()")
	}
	return version
}

// usageError is a mistake on the command line or in the environment.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func exitCode(err error) int {
	if _, ok := errors.AsType[usageError](err); ok {
		return 2
	}
	return 1
}
