// Command apiserver runs one of Kubernetes' own API servers on an embedded etcd, for vini's tests.
//
// By default that is the server for custom resources, which has no core types and no RBAC. With -full it is a
// kube-apiserver. All state is in -dir, so a command that is killed and started again goes on where it was.
// The folder gets a kubeconfig for each of the users, and the server's audit log.
//
// Its ports are fixed, and its tokens no secret: run it in a network namespace of its own.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/url"
	"os"

	"go.etcd.io/etcd/server/v3/embed"
	"k8s.io/client-go/tools/clientcmd"
	"k8s.io/client-go/tools/clientcmd/api"
	"k8s.io/client-go/util/cert"
)

const (
	port        = "6443"
	etcdAddress = "http://127.0.0.1:2379"
	certificate = "server.crt"
	key         = "server.key"
	auditPolicy = `{"apiVersion": "audit.k8s.io/v1", "kind": "Policy", "omitStages": ["RequestReceived"], "rules": [{"level": "Metadata"}]}`
)

// By their tokens, which also name their kubeconfigs.
var users = map[string]string{
	"admin":    "admin",
	"operator": "system:serviceaccount:vini-system:vini-operator",
	"agent":    "system:serviceaccount:vini-system:vini-agent",
}

func main() {
	dir := flag.String("dir", ".", "the folder for all state")
	address := flag.String("address", "127.0.0.1", "the IP address to listen on")
	full := flag.String("full", "", "a kube-apiserver to run")
	flag.Parse()
	log.Fatal(run(*dir, *address, *full))
}

// It returns only if something has failed.
func run(dir, address, full string) error {
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.Chdir(dir)); err != nil {
		return err
	}
	if err := errors.Join(writeCredentials(address), os.WriteFile("audit-policy.json", []byte(auditPolicy), 0o600)); err != nil {
		return err
	}
	if err := startEtcd(); err != nil {
		return fmt.Errorf("etcd: %w", err)
	}
	flags := []string{
		"--etcd-servers=" + etcdAddress,
		"--audit-policy-file=audit-policy.json",
		"--audit-log-path=audit.jsonl",
	}
	if full != "" {
		return runFull(full, address, flags)
	}
	return runForCustomResources(address, flags)
}

func startEtcd() error {
	clients, err := url.Parse(etcdAddress)
	if err != nil {
		return err
	}
	config := embed.NewConfig()
	config.Dir, config.LogLevel, config.UnsafeNoFsync = "etcd", "error", true
	config.ListenClientUrls, config.AdvertiseClientUrls = []url.URL{*clients}, []url.URL{*clients}
	etcd, err := embed.StartEtcd(config)
	if err != nil {
		return err
	}
	select {
	case <-etcd.Server.ReadyNotify():
		return nil
	case err := <-etcd.Err():
		return err
	}
}

// What an earlier start has written stays.
func writeCredentials(address string) error {
	if _, err := os.Stat(key); err == nil {
		return nil
	}
	public, private, err := cert.GenerateSelfSignedCertKey(address, nil, nil)
	if err != nil {
		return err
	}
	for token := range users {
		config := api.Config{
			Clusters: map[string]*api.Cluster{"test": {
				Server:                   "https://" + net.JoinHostPort(address, port),
				CertificateAuthorityData: public,
			}},
			AuthInfos:      map[string]*api.AuthInfo{"test": {Token: token}},
			Contexts:       map[string]*api.Context{"test": {Cluster: "test", AuthInfo: "test"}},
			CurrentContext: "test",
		}
		if err := clientcmd.WriteToFile(config, token+".kubeconfig"); err != nil {
			return err
		}
	}
	return errors.Join(os.WriteFile(certificate, public, 0o600), os.WriteFile(key, private, 0o600))
}
