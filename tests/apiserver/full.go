package main

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
)

// Only the administrator has a token here. The others get those of their service accounts, and RBAC holds for them.
func runFull(program, address string, flags []string) error {
	if err := os.WriteFile("tokens.csv", []byte("admin,admin,admin,system:masters\n"), 0o600); err != nil {
		return err
	}
	server := exec.Command(program, append(flags,
		"--bind-address="+address,
		"--advertise-address="+address,
		"--secure-port="+port,
		"--tls-cert-file="+certificate,
		"--tls-private-key-file="+key,
		"--token-auth-file=tokens.csv",
		"--authorization-mode=Node,RBAC",
		"--allow-privileged",
		"--service-account-issuer=https://kubernetes.default.svc",
		"--service-account-key-file="+key,
		"--service-account-signing-key-file="+key,
		"--service-cluster-ip-range=198.51.100.0/24",
	)...)
	server.Stderr = os.Stderr
	// The signal comes when the thread that has started it ends.
	runtime.LockOSThread()
	server.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return fmt.Errorf("%s has ended: %v", program, server.Run())
}
