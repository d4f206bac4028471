package main

import (
	"encoding/json"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"time"

	"k8s.io/apiextensions-apiserver/pkg/client/clientset/clientset"
	servertesting "k8s.io/apiextensions-apiserver/pkg/cmd/server/testing"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
)

// While this file is there, the next change of an object comes just too late: another is made before it.
const meddle = "meddle"

// front stands where a cluster's aggregator would: it tells users by their tokens, and lists the API groups.
// All else is the server's own answer.
type front struct {
	server *clientset.Clientset
	proxy  *httputil.ReverseProxy
}

type logger struct{}

func (logger) Errorf(format string, values ...any) { log.Printf(format, values...) }
func (logger) Fatalf(format string, values ...any) { log.Fatalf(format, values...) }
func (logger) Logf(format string, values ...any)   { log.Printf(format, values...) }

func runForCustomResources(address string, flags []string) error {
	// Its own certificate then goes with the folder.
	if err := os.Setenv("TMPDIR", "."); err != nil {
		return err
	}
	// It wants a cluster to delegate to, but asks it nothing.
	started, err := servertesting.StartTestServer(logger{}, nil, append(flags,
		"--authentication-skip-lookup",
		"--authentication-kubeconfig=admin.kubeconfig",
		"--authorization-kubeconfig=admin.kubeconfig",
		"--kubeconfig=admin.kubeconfig",
		"--enable-priority-and-fairness=false",
		"--disable-admission-plugins=NamespaceLifecycle,MutatingAdmissionWebhook,ValidatingAdmissionWebhook,ValidatingAdmissionPolicy,MutatingAdmissionPolicy",
	), nil)
	if err != nil {
		return err
	}
	handler, err := newFront(started.ClientConfig)
	if err != nil {
		return err
	}
	return http.ListenAndServeTLS(net.JoinHostPort(address, port), certificate, key, handler)
}

func newFront(config *rest.Config) (*front, error) {
	target, err := url.Parse(config.Host)
	if err != nil {
		return nil, err
	}
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.FlushInterval = -1
	if proxy.Transport, err = rest.TransportFor(config); err != nil {
		return nil, err
	}
	server, err := clientset.NewForConfig(config)
	return &front{server, proxy}, err
}

func (f *front) ServeHTTP(answer http.ResponseWriter, request *http.Request) {
	user, isKnown := users[strings.TrimPrefix(request.Header.Get("Authorization"), "Bearer ")]
	if !isKnown {
		http.Error(answer, "unknown token", http.StatusUnauthorized)
		return
	}
	if request.URL.Path == "/apis" {
		if err := f.listGroups(answer, request); err != nil {
			http.Error(answer, err.Error(), http.StatusServiceUnavailable)
		}
		return
	}
	if user == users["operator"] && request.Method == http.MethodPatch && os.Remove(meddle) == nil {
		f.annotate(request)
	}
	request.Header.Del("Authorization")
	request.Header.Set("Impersonate-User", user)
	request.Header.Set("Impersonate-Group", "system:masters")
	f.proxy.ServeHTTP(answer, request)
}

func (f *front) listGroups(answer http.ResponseWriter, request *http.Request) error {
	definitions, err := f.server.ApiextensionsV1().CustomResourceDefinitions().List(request.Context(), meta.ListOptions{})
	if err != nil {
		return err
	}
	names := map[string]bool{"apiextensions.k8s.io": true}
	for _, definition := range definitions.Items {
		names[definition.Spec.Group] = true
	}
	list := meta.APIGroupList{TypeMeta: meta.TypeMeta{Kind: "APIGroupList", APIVersion: "v1"}}
	for name := range names {
		var group meta.APIGroup
		// One that is not established yet is left out.
		if f.server.RESTClient().Get().AbsPath("/apis", name).Do(request.Context()).Into(&group) == nil {
			list.Groups = append(list.Groups, group)
		}
	}
	answer.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(answer).Encode(list)
}

func (f *front) annotate(request *http.Request) {
	patch := `{"metadata": {"annotations": {"meddled": "` + time.Now().String() + `"}}}`
	path := strings.TrimSuffix(request.URL.Path, "/status")
	err := f.server.RESTClient().Patch(types.MergePatchType).AbsPath(path).Body([]byte(patch)).Do(request.Context()).Error()
	if err != nil {
		log.Printf("cannot meddle with %s: %v", path, err)
	}
}
